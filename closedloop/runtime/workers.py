"""The threads that the tick must never wait for: staging and writing."""

import logging
import threading
import time
from collections import deque

from closedloop.formats.session import SessionWriter
from closedloop.staging.base import StageEstimate, Stager, Window

log = logging.getLogger(__name__)

FLUSH_S = 0.25
SYNC_S = 5.0
STUCK_S = 5.0
_MAX_BACKLOG = 60


class StagingWorker:
    """Stages windows in order. A stager that raises gives `?`, and is tried again."""

    def __init__(self, stager: Stager) -> None:
        self.fault: str | None = None
        self._stager = stager
        self._windows: deque[Window] = deque(maxlen=_MAX_BACKLOG)
        self._estimates: deque[StageEstimate] = deque()
        self._wake = threading.Event()
        self._closing = False
        self._thread = threading.Thread(target=self._work, name="staging", daemon=True)
        self._thread.start()

    def submit(self, window: Window) -> None:
        self._windows.append(window)
        self._wake.set()

    def results(self) -> list[StageEstimate]:
        return [self._estimates.popleft() for _ in range(len(self._estimates))]

    def close(self) -> None:
        self._closing = True
        self._wake.set()
        self._thread.join(timeout=1.0)

    def _work(self) -> None:
        while self._windows or not self._closing:
            self._wake.wait(0.5)
            self._wake.clear()
            while self._windows:
                self._estimates.append(self._stage(self._windows.popleft()))

    def _stage(self, window: Window) -> StageEstimate:
        try:
            estimate = StageEstimate.of(window.end_s, self._stager.stage(window))
        except Exception as error:
            if self.fault is None:
                log.info("The stager's error:", exc_info=True)
                self.fault = f"The stager failed: {error}"
            return StageEstimate.of(window.end_s, None)
        self.fault = None
        return estimate


class DiskWorker:
    """Flushes the session four times a second. What can't be written waits in memory."""

    def __init__(self, writer: SessionWriter) -> None:
        self._writer = writer
        self._error: str | None = None
        self._flushed_s = time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._work, name="writer", daemon=True)
        self._thread.start()

    @property
    def fault(self) -> str | None:
        if self._error is None and time.monotonic() - self._flushed_s > STUCK_S:
            return "The disk is not keeping up; the recording is held in memory"
        return self._error

    def close(self) -> None:
        self._stop.set()
        self._thread.join()

    def _work(self) -> None:
        synced_s = time.monotonic()
        while not self._stop.wait(FLUSH_S):
            durable = time.monotonic() - synced_s > SYNC_S
            try:
                self._writer.flush(durable)
            except OSError as error:
                self._error = f"Can't write ({error.strerror}); the recording is held in memory"
                continue
            self._error, self._flushed_s = None, time.monotonic()
            if durable:
                synced_s = self._flushed_s
