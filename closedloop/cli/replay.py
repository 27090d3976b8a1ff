import argparse
from contextlib import closing
from pathlib import Path

from closedloop.cli.common import add_settings_arguments, on_interrupt, settings_from
from closedloop.formats.recordings.choose import open_recording
from closedloop.streams import lsl
from closedloop.streams.replay import replay_outlet


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("recording", type=Path, metavar="REC")
    parser.add_argument("--name", help="the stream's name; default: stream.name, or the file's")
    parser.add_argument("--start", type=float, default=0.0, metavar="S", help="skip this much")
    parser.add_argument("--speed", type=float, default=1.0, metavar="X", help="times real time")
    parser.add_argument("--wait", action="store_true", help="begin when a listener connects")
    add_settings_arguments(parser)


def execute(arguments: argparse.Namespace) -> None:
    settings = settings_from(arguments)
    stream = settings.stream.model_copy(update={"rate_hz": 0.0})  # whoever listens will mend it
    recording = open_recording(arguments.recording, stream, settings.channels, as_stored=True)
    name = arguments.name or settings.stream.name or recording.path.stem
    lsl.set_scope(settings.stream.scope)
    outlet = replay_outlet(recording, name, arguments.start, arguments.speed)
    with on_interrupt(outlet.finished.set), closing(outlet.start(arguments.wait)):
        print(
            f'Streaming "{name}": {(recording.duration_s - arguments.start) / 60:.1f} min at '
            f"{recording.rate_hz:g} Hz of {', '.join(recording.labels)}. Ctrl-C stops."
        )
        while not outlet.finished.wait(0.25):
            pass
    if outlet.error:
        raise outlet.error
    print(f"Sent {outlet.sent / recording.rate_hz:.1f} s.")
