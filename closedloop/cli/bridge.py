import argparse
import threading
from contextlib import closing

from closedloop.cli.common import add_settings_arguments, on_interrupt, settings_from
from closedloop.errors import UserError
from closedloop.live.output import unwaiting_output
from closedloop.streams.boards.bridge import Bridge
from closedloop.streams.boards.request import Request, check_extra, split_labels
from closedloop.streams.boards.worker import News

_INPUTS = {
    "serial_port": (str, "PORT", "of the board or its dongle, such as COM3 or /dev/ttyUSB0"),
    "mac_address": (str, "MAC", "picks one of several Bluetooth boards"),
    "serial_number": (str, "TEXT", "does so too; for a Muse, its name"),
    "ip_address": (str, "IP", "of a board on Wi-Fi"),
    "ip_port": (int, "N", "for such a board"),
    "ip_protocol": (int, "N", "1 for UDP, 2 for TCP"),
    "timeout": (int, "S", "how long to look for the board"),
    "other_info": (str, "TEXT", "whatever else BrainFlow asks for this board"),
    "file": (str, "FILE", "for playback: a file that BrainFlow wrote"),
    "master_board": (str, "BOARD", "for playback: the board that wrote it"),
}


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = "It reconnects after a loss, until Ctrl-C."
    parser.add_argument(
        "board", metavar="BOARD", help="such as cyton, muse-s or synthetic; or BrainFlow's number"
    )
    parser.add_argument("--name", help="the stream's name; default: stream.name, or the board's")
    parser.add_argument(
        "--labels", metavar="F3,C3,...", help="the channels, as wired; default: stream.labels"
    )
    add_settings_arguments(parser)
    group = parser.add_argument_group("BrainFlow's input parameters")
    for key, (kind, metavar, job) in _INPUTS.items():
        group.add_argument(f"--{key.replace('_', '-')}", type=kind, metavar=metavar, help=job)


def execute(arguments: argparse.Namespace) -> None:
    check_extra()
    stream = settings_from(arguments).stream
    request = Request(
        arguments.board,
        {key: value for key in _INPUTS if (value := getattr(arguments, key)) is not None},
        name=arguments.name or stream.name,
        labels=stream.labels if arguments.labels is None else split_labels(arguments.labels),
        scope=stream.scope,
    )
    over = threading.Event()

    def tell(news: News) -> None:
        if news.kind != "failed":
            print(news.text)
        if news.kind in ("failed", "ended"):
            over.set()

    with unwaiting_output, on_interrupt(over.set), closing(Bridge(tell)) as bridge:
        bridge.start(request)
        while not over.wait(0.25):
            pass
        if bridge.news.kind == "failed":
            raise UserError(bridge.news.text)
