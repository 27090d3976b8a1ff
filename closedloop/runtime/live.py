"""A live session: open everything, run the loop on a thread, and end in good order."""

import gc
import logging
import math
import sys
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, Self

from closedloop.control.channels import choose_montage
from closedloop.control.engine import Engine
from closedloop.devices.inlet import EegInlet
from closedloop.devices.markers import MarkerOutlet
from closedloop.devices.player import Player, SilentPlayer
from closedloop.devices.portaudio import find_card
from closedloop.devices.sound_card import SoundCard
from closedloop.errors import UserError
from closedloop.formats.session import SessionWriter, check_unused
from closedloop.formats.stimulus import sound_duration_s
from closedloop.phase.base import Detector
from closedloop.phase.choose import make_detector
from closedloop.runtime.journal import Summary, describe_setup, logging_to
from closedloop.runtime.loop import Loop
from closedloop.runtime.snapshot import Snapshot
from closedloop.runtime.workers import DiskWorker, StagingWorker
from closedloop.settings import Settings
from closedloop.staging.base import Stager
from closedloop.staging.choose import make_stager

log = logging.getLogger(__name__)

CONDITIONS = ("stim", "sham")


class LiveSession:
    """A context manager: entering starts the night, leaving ends it.

    Nothing is written until the stream, the channels, the stager and the sound card are all good.
    """

    def __init__(
        self,
        out: str | Path,
        condition: str,
        settings: Settings,
        *,
        duration_s: float | None = None,
        stager: Stager | None = None,
        detector: Detector | None = None,
        silent: bool = False,
        about: Mapping[str, Any] | None = None,
        on_sound: Callable[[float], None] = lambda lsl_time_s: None,
    ) -> None:
        if condition not in CONDITIONS:
            raise UserError(f'The condition must be "stim" or "sham", not {condition!r}.')
        if duration_s is not None and not duration_s > 0:
            raise UserError(f"The duration must be above 0 s, not {duration_s:g}.")
        self._folder = Path(out)
        self._condition = condition
        self._settings = settings
        self._duration_s = duration_s or math.inf
        self._stager, self._detector = stager, detector
        self._silent = silent
        self._about = about or {}
        self._on_sound = on_sound
        self._stop = threading.Event()
        self._done = threading.Event()
        self._why = "stopped"
        self._error: BaseException | None = None
        self.snapshot: Snapshot

    def __enter__(self) -> Self:
        with ExitStack() as stack:
            self._loop = self._open(stack)
            self.snapshot = self._loop.snapshot()
            thread = threading.Thread(target=self._run, name="acquisition")
            thread.start()
            stack.callback(thread.join)
            stack.callback(self._stop.set)
            self._stack = stack.pop_all()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stack.close()
        if self._error is not None:
            raise self._error

    @property
    def summary(self) -> Summary:
        return self.snapshot.summary

    def stop(self, why: str = "stopped") -> None:
        """Ask the session to end. Any thread, or a signal handler, may call this."""
        self._why = why
        self._stop.set()

    def wait(self, timeout_s: float | None = None) -> bool:
        """Wait for the end, and tell whether it has come."""
        return self._done.wait(timeout_s)

    def _open(self, stack: ExitStack) -> Loop:
        settings = self._settings
        check_unused(self._folder)
        sound_s = sound_duration_s(settings.stimulus)
        card = None if self._silent else find_card(settings.audio.device)
        stager = self._stager or make_stager(settings.staging)
        detector = self._detector or make_detector(settings.detector)
        inlet = stack.enter_context(closing(EegInlet(settings.stream)))
        layout = inlet.layout
        montage = choose_montage(settings.channels, layout.labels)
        engine = Engine(settings, montage, layout.rate_hz, detector)
        markers = stack.enter_context(closing(MarkerOutlet()))
        stack.enter_context(_responsive_interpreter())
        player: Player
        if card is None:
            player = SilentPlayer(sound_s, settings.simulate.latency_ms / 1000 / layout.speed)
        else:
            player = SoundCard(card, settings)
        stack.callback(player.close)
        about = {
            "mode": "live",
            "condition": self._condition,
            "stream": inlet.about,
            "device": player.about,
            **describe_setup(settings, stager, montage, layout.labels),
            **self._about,
        }
        writer = stack.enter_context(closing(SessionWriter(self._folder, about)))
        writer.start_eeg(layout.labels, inlet.units, layout.rate_hz)
        writer.flush()
        stack.enter_context(logging_to(writer))
        disk = stack.enter_context(closing(DiskWorker(writer)))
        log.info(
            'Recording "%s" into %s; sound: %s.', layout.name, self._folder, player.about["name"]
        )
        audible = self._condition == "stim"
        staging = StagingWorker(stager)
        return Loop(
            settings, audible, engine, montage, inlet, player, markers, writer, staging, disk,
            self._on_sound,
        )  # fmt: skip

    def _run(self) -> None:
        loop = self._loop
        try:
            try:
                while not self._stop.is_set():
                    loop.step()
                    self.snapshot = loop.snapshot()
                    if loop.elapsed_s >= self._duration_s:
                        self.stop("finished")
            except BaseException as error:
                log.exception("The loop failed.")
                self._why, self._error = "failed", error
            loop.finish(self._why)
            self.snapshot = loop.snapshot()
            log.info("Session %s.", self._why)
        finally:
            self._done.set()


@contextmanager
def _responsive_interpreter() -> Iterator[None]:
    """Keep the audio callback from waiting on another thread, or on a sweep of torch's objects."""
    interval_s = sys.getswitchinterval()
    sys.setswitchinterval(0.001)
    gc.freeze()
    try:
        yield
    finally:
        gc.unfreeze()
        sys.setswitchinterval(interval_s)
