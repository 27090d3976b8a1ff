"""Run a lab's own detector so that, whatever it does, the recording goes on."""

import math
import queue
import threading
import time
from collections import deque
from collections.abc import Callable
from concurrent.futures import Future, wait
from dataclasses import fields
from typing import Any

import numpy as np

from closedloop.detectors.base import Aim, Detector, Steerable, Ticks, Unsteered, Wish

PATIENCE_S = 0.2
STUCK_S = 1.0
_WARNING_S = 10.0
_MAX_MISSED = 1500  # blocks; 30 s at one a tick


class WatchedDetector:
    """The detector has a thread of its own. An answer that the tick can't wait for is dropped."""

    def __init__(self, detector: Detector) -> None:
        self._aimer: Steerable = (
            detector if isinstance(detector, Steerable) else Unsteered(detector)
        )
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._answer: Future[Any] = Future()
        self._answer.set_result(None)
        self._asked_s = math.inf
        self._dropped_s = -math.inf
        self._missed: deque[Ticks] = deque(maxlen=_MAX_MISSED)
        threading.Thread(target=self._work, name="detector", daemon=True).start()

    @property
    def fault(self) -> str | None:
        is_stuck = not self._answer.done() and time.monotonic() - self._asked_s > STUCK_S
        return "The detector is not answering" if is_stuck else None

    @property
    def warning(self) -> str | None:
        if self.fault or time.monotonic() - self._dropped_s > _WARNING_S:
            return None
        return f"The detector took over {PATIENCE_S:g} s, so its answer was dropped"

    def look(self, ticks: Ticks) -> list[int]:
        if not self._answer.done():
            self._missed.append(ticks)
            return []
        missed = list(self._missed)
        self._missed.clear()

        def catch_up_and_look() -> list[int]:
            if missed:
                self._aimer.look(_joined(missed))
            return self._aimer.look(ticks)

        return self._ask(catch_up_and_look)

    def aims(self, tick: int, wish: Wish) -> list[Aim]:
        return self._ask(lambda: self._aimer.aims(tick, wish)) if self._answer.done() else []

    def close(self) -> None:
        self._jobs.put(None)

    def _ask(self, question: Callable[[], list[Any]]) -> list[Any]:
        self._answer.result()  # raises what an answer that came too late raised
        answer: Future[list[Any]] = Future()

        def job() -> None:
            try:
                answer.set_result(question())
            except Exception as error:
                answer.set_exception(error)
            except BaseException as error:
                answer.set_exception(RuntimeError(f"The detector raised {error!r}"))

        self._answer = answer
        self._asked_s = time.monotonic()
        self._jobs.put(job)
        if wait([answer], PATIENCE_S).done:
            return answer.result()
        self._dropped_s = time.monotonic()
        return []

    def _work(self) -> None:
        while job := self._jobs.get():
            job()


def _joined(parts: list[Ticks]) -> Ticks:
    names = [field.name for field in fields(Ticks)]
    return Ticks(*(np.concatenate([getattr(part, name) for part in parts]) for name in names))
