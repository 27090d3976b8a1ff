"""Serve a console that lives in its own process, where nothing it does can reach the night."""

import logging
import multiprocessing
import threading
import time
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from multiprocessing.process import BaseProcess
from pathlib import Path

from closedloop.live.commands import Stop
from closedloop.live.console.frames import Display, Heading
from closedloop.live.session import LiveSession

log = logging.getLogger(__name__)

FROZEN_S = 20.0
LOADING_S = 70.0  # more, for its first request: a cold disk or a busy machine is slow to load Qt
MAX_FAILED_STARTS = 2
GO_ON = "go on"
_STEADY_S = 60.0
_DRAWING_FRAMES = 3


@dataclass(frozen=True)
class Ending:
    """The console's last page. It has no `verdict` while the report is being written."""

    verdict: str = ""
    troubles: Sequence[str] = ()
    report: Path | None = None
    way_on: str = ""
    """The words of a button that leads back to set-up, if there is one."""


def heading_of(session: LiveSession) -> Heading:
    about, settings = session.about, session.settings
    is_blinded = session.is_blinded
    parts = (
        {"demo": "Demo", "replay": "Rehearsal"}.get(about["mode"]),
        about.get("participant"),
        about.get("night") and f"night {about['night']}",
        "blinded" if is_blinded else about["condition"].upper(),
        "no sound card" if about["device"]["name"] == "silent" else None,
    )
    detector = settings.detector
    return Heading(
        " · ".join(part for part in parts if part),
        is_blinded,
        detector.threshold_uv if detector.kind in ("inflection", "fixed_delay") else None,
        detector.target_phase,
        settings.sound_ceiling_db,
        settings.audio.full_scale_spl_db,
        session.summary.folder.resolve(),
        time.time() - session.snapshot.time_s,
        settings.trigger.port,
        settings.gate.stages,
        settings.gate.override_min,
        None if settings.masking.noise == "none" else settings.masking.level_db,
    )


def serve(
    pipe: Connection, session: LiveSession, display: Display, heard: Callable[[], None]
) -> bool:
    """Answer each `None` with a frame, and pass on each command, until either side ends.

    Tell whether the console stopped the night.
    """
    whole = True
    has_stopped = False
    try:
        pipe.send(heading_of(session))
        while not session.wait(0):
            if not pipe.poll(0.25):
                display.digest()
            elif (command := pipe.recv()) is not None:
                session.send(command)
                has_stopped |= isinstance(command, Stop)
            else:
                heard()
                pipe.send(frame := display.frame(session.shown, whole))
                whole &= frame is None
    except (EOFError, OSError):
        pass
    return has_stopped


class ConsoleLink:
    """Opens the console, and opens it again if it crashes or freezes."""

    def __init__(
        self, session: LiveSession, display: Display, window: Callable[[Connection], None]
    ) -> None:
        self._session, self._display, self._window = session, display, window
        self._heard_s = time.monotonic()
        self._closing = threading.Event()
        self.process: BaseProcess | None = None
        self.frames = 0
        self.has_stopped = False
        """Whether the operator ended the night here."""
        self._pipe: Connection | None = None
        self._thread = threading.Thread(target=self._work, name="console", daemon=True)
        self._thread.start()

    def close(self) -> None:
        self._closing.set()
        self._thread.join()
        self._close_window()

    @property
    def is_drawing(self) -> bool:
        return self.frames >= _DRAWING_FRAMES

    def show_ending(self, ending: Ending) -> None:
        """Once the night is over, turn the console into its last page."""
        self._thread.join()
        with suppress(OSError):
            if self._pipe:
                self._pipe.send(ending)

    def wants_to_go_on(self) -> bool:
        """Wait until the last page is closed, and tell whether that was by its `way_on`."""
        with suppress(EOFError, OSError):
            while self._pipe:
                if self._pipe.poll(0.25) and self._pipe.recv() == GO_ON:
                    return True
        return False

    def _work(self) -> None:
        failures = 0
        while failures < MAX_FAILED_STARTS:
            began_s = time.monotonic()
            try:
                self._run_once()
            except Exception:
                log.info("The console's error:", exc_info=True)
            if self._is_over():
                return
            failures = 0 if time.monotonic() - began_s > _STEADY_S else failures + 1
            log.warning("The console closed or froze. The night goes on.")
        log.warning("The console does not stay open, so the night goes on headless.")
        self._session.unwatch()

    def _is_over(self) -> bool:
        return self._closing.is_set() or self._session.wait(0)

    def _hear(self) -> None:
        self.frames += 1
        if self.frames == _DRAWING_FRAMES:
            log.info("The console is drawing.")
        self._heard_s = time.monotonic()

    def _run_once(self) -> None:
        context = multiprocessing.get_context("spawn")
        ours, theirs = context.Pipe()
        process = context.Process(target=self._window, args=(theirs,), daemon=True)
        process.start()
        theirs.close()
        self.process = process
        self._pipe = ours
        self._heard_s = time.monotonic() + LOADING_S
        server = threading.Thread(target=self._serve, args=(ours,), name="frames", daemon=True)
        server.start()
        while server.is_alive() and not self._is_over():
            server.join(0.2)
            if time.monotonic() - self._heard_s > FROZEN_S:
                break
        if self._session.wait(0):
            server.join(1.0)
            if not server.is_alive():
                return  # the window stays, for its last page
        process.kill()
        server.join()
        self._close_window()

    def _serve(self, pipe: Connection) -> None:
        self.has_stopped = serve(pipe, self._session, self._display, self._hear)

    def _close_window(self) -> None:
        if self.process and self._pipe:
            self.process.kill()
            self.process.join()
            self._pipe.close()
            self._pipe = None
