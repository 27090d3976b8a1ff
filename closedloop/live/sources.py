"""Live sessions that bring their own stream: a replayed recording, or the synthetic sleeper."""

import uuid
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path
from typing import Any

from closedloop.audio.cards import default_card
from closedloop.audio.process.link import list_cards
from closedloop.audio.sound_card import open_card
from closedloop.config import changed
from closedloop.control.channels import choose_montage
from closedloop.dsp.montage import MissingChannel
from closedloop.errors import UserError
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.recordings.problems import problem_in
from closedloop.live.session import LiveSession
from closedloop.settings import Settings
from closedloop.streams import lsl
from closedloop.streams.replay import replay_outlet
from closedloop.streams.sleeper import Sleeper


def _own_stream(settings: Settings, kind: str) -> Settings:
    """A name of its own keeps the session off any real amplifier that is also streaming."""
    lsl.set_scope("machine")
    name = f"closedloop-{kind}-{uuid.uuid4().hex[:6]}"
    return changed(
        settings, {"stream.name": name, "stream.scope": "machine", "stream.rate_hz": 0.0}
    )


@contextmanager
def replayed_session(
    recording: str | Path,
    out: str | Path,
    condition: str,
    settings: Settings,
    duration_s: float | None = None,
    **options: Any,
) -> Iterator[LiveSession]:
    """Run on a recording from its first sample, through real LSL, until it ends."""
    source = open_recording(recording, settings.stream, settings.channels)
    # The reader has mended these already.
    mended = {"stream.labels": [], "stream.scale": 1.0, "stream.invert": False}
    settings = _own_stream(changed(settings, mended), "replay")
    duration_s = source.duration_s if duration_s is None else min(duration_s, source.duration_s)
    about = {
        "mode": "replay",
        "source": str(source.path.resolve()),
        "source_start_of_day_s": source.start_of_day_s,
        **options.pop("about", {}),
    }
    session = LiveSession(out, condition, settings, duration_s=duration_s, about=about, **options)
    with closing(replay_outlet(source, settings.stream.name)) as outlet, ExitStack() as stack:
        try:
            stack.enter_context(session)
        except MissingChannel:  # nothing is sent yet, so only the file can show what to advise
            choose_montage(settings.channels, source.labels, problem_of=partial(problem_in, source))
            raise
        outlet.start()
        yield session


@contextmanager
def demo_session(
    out: str | Path, condition: str, settings: Settings, seed: int = 0, **options: Any
) -> Iterator[LiveSession]:
    """Run on the synthetic sleeper, who hears each sound that is really played."""
    settings = _own_stream(settings, "demo")
    sleeper = Sleeper(seed)
    with closing(sleeper.outlet(settings.stream.name)) as outlet:

        def on_sound(lsl_time_s: float) -> None:
            sleeper.hear(lsl_time_s - outlet.start_s)

        about = {"mode": "demo"}
        with LiveSession(
            out, condition, settings, about=about, on_sound=on_sound, **options
        ) as session:
            outlet.start()
            yield session


def demo_output(settings: Settings) -> tuple[Settings, str]:
    """Let the demo, and only the demo, use the default sound card. Also say why if it can't."""
    if settings.audio.device:
        return settings, ""
    try:
        default = default_card(list_cards())
        if default is None:
            return settings, "There is no sound card"
        chosen = changed(settings, {"audio.device": default.full_name})
        open_card(chosen).close()
    except UserError as error:
        return settings, str(error).rstrip(".")
    return chosen, ""
