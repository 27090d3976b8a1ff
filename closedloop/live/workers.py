"""The threads that the tick must never wait for: staging and writing."""

import logging
import math
import threading
import time
from collections import deque
from collections.abc import Callable

from closedloop.control.gate import MAX_STAGE_AGE_S
from closedloop.formats.session.writer import SessionWriter
from closedloop.staging.base import StageEstimate, Stager, Window

log = logging.getLogger(__name__)

FLUSH_S = 0.25
SYNC_S = 5.0
STUCK_S = 5.0
HUNG_S = 8.0
_MAX_BACKLOG = 60


class StagingWorker:
    """Stages windows in order. One that raises gives `?`; one that hangs is replaced."""

    def __init__(self, stager: Stager, remake: Callable[[], Stager], n3_bias: float) -> None:
        self._n3_bias = n3_bias
        self._fault: str | None = None
        self._remake = remake
        self._patience_s = HUNG_S
        self._windows: deque[Window] = deque(maxlen=_MAX_BACKLOG)
        self._estimates: deque[StageEstimate] = deque()
        self._wake = threading.Event()
        self._closing = False
        self._start(lambda: stager)

    def _start(self, make: Callable[[], Stager]) -> None:
        self._busy_since_s = math.inf
        self._thread = threading.Thread(
            target=self._work, args=(make,), name="staging", daemon=True
        )
        self._thread.start()

    def check(self) -> str | None:
        """Return what is wrong, if anything. Call it often."""
        busy_s = time.monotonic() - self._busy_since_s
        if busy_s > MAX_STAGE_AGE_S:
            self._fault = "The stager is not answering"
        if busy_s > self._patience_s:
            self._patience_s *= 2  # a hung thread can't be ended, so they must stay few
            self._windows.clear()
            self._start(self._remake)
        return self._fault

    def submit(self, window: Window) -> None:
        self._windows.append(window)
        self._wake.set()

    def results(self) -> list[StageEstimate]:
        return [self._estimates.popleft() for _ in range(len(self._estimates))]

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(timeout=1.0)

    def _work(self, make: Callable[[], Stager]) -> None:
        stager = None
        while self._windows or not self._closing:
            self._wake.wait(0.5)
            self._wake.clear()
            while self._windows:
                window, self._busy_since_s = self._windows.popleft(), time.monotonic()
                try:
                    stager = stager or make()
                    estimate = StageEstimate.of(
                        window.end_s, stager.stage(window.copy()), self._n3_bias
                    )
                    fault = getattr(stager, "fault", None)
                except (Exception, SystemExit) as error:
                    if self._fault is None:
                        log.info("The stager's error:", exc_info=True)
                    estimate = StageEstimate.of(window.end_s, None)
                    fault = self._fault or f"The stager failed: {error}"
                if threading.current_thread() is not self._thread:
                    return
                self._busy_since_s, self._fault = math.inf, fault
                self._estimates.append(estimate)


class DiskWorker:
    """Flushes the session four times a second. What can't be written waits in memory."""

    def __init__(self, writer: SessionWriter) -> None:
        self._writer = writer
        self._error: str | None = None
        self._flushed_s = time.monotonic()
        self._is_closing = False
        self._wake = threading.Event()
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str | None:
        if self._error is None and time.monotonic() - self._flushed_s > STUCK_S:
            return "The disk is not keeping up; the recording is held in memory"
        return self._error

    def hurry(self) -> None:
        self._wake.set()

    def close(self) -> None:
        self._is_closing = True
        self._wake.set()
        self._thread.join()

    def _work(self) -> None:
        synced_s = time.monotonic()
        while not self._is_closing:
            self._wake.wait(FLUSH_S)
            self._wake.clear()
            durable = time.monotonic() - synced_s > SYNC_S
            try:
                self._writer.flush(durable)
            except OSError as error:
                self._error = f"Can't write ({error.strerror}); the recording is held in memory"
                continue
            self._error, self._flushed_s = None, time.monotonic()
            if durable:
                synced_s = self._flushed_s
