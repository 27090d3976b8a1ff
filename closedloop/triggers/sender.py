"""Send each pulse at its onset, from a thread, so that the port holds nothing up."""

import logging
import math
import queue
import threading
import time
from collections.abc import Callable
from dataclasses import dataclass

from closedloop.protocol.trial import Trial
from closedloop.settings import Settings
from closedloop.streams.lsl import now_s
from closedloop.triggers.boxes import SETTLE_S, Box

log = logging.getLogger(__name__)

CHECK_S = 0.5
MAX_LATE_S = 0.02  # a later pulse would mislead more than a missing one
STUCK_S = 5.0
_POLL_S = 0.001
_LAST_WAIT_S = 0.05


@dataclass
class Pulse:
    due_s: float
    code: int
    is_going_out: Callable[[], bool]
    status: str = ""
    """Empty, and then `sent`, `late` or `missing`."""


class TriggerSender:
    """It never learns the condition, so stim and sham are alike. With no port it does nothing."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings.trigger
        self._kinds = {kind.name: kind for kind in settings.protocol.kinds}
        self._box: Box | None = None
        # No sound leaves before its driver says so: a delay under zero is not the card's.
        self._wait_s = max(-settings.audio.extra_latency_ms / 1000, 0.0)
        self._ready_s = -math.inf
        """From when the box takes pulses; infinity while it is lost."""
        self._closing = threading.Event()
        self._active_s: float = now_s()
        self._pulses: queue.SimpleQueue[Pulse | None] = queue.SimpleQueue()
        self._thread = threading.Thread(target=self._work, name="trigger", daemon=True)
        if self._settings.port:
            self._thread.start()

    @property
    def warning(self) -> str | None:
        is_stuck = self._thread.is_alive() and now_s() - self._active_s > STUCK_S
        if now_s() < self._ready_s or is_stuck:
            port = self._settings.port
            return f"The trigger port {port} is lost or in use. Sounds go on, with no pulses"
        return None

    def schedule(
        self, trial: Trial, onset_s: float, is_going_out: Callable[[], bool]
    ) -> Pulse | None:
        if not self._settings.port:
            return None
        kind = self._kinds[trial.kind]
        on_code = kind.on_code or self._settings.on_code
        off_code = kind.off_code or self._settings.off_code
        code = on_code if trial.type == "on" else off_code
        pulse = Pulse(onset_s + self._wait_s, code, is_going_out)
        self._pulses.put(pulse)
        return pulse

    def close(self) -> None:
        self._closing.set()
        self._pulses.put(None)
        if self._thread.is_alive():
            self._thread.join(timeout=1.0)

    def _work(self) -> None:
        self._use_box(Box.check)
        while True:
            self._active_s = now_s()
            try:
                pulse = self._pulses.get(timeout=CHECK_S)
            except queue.Empty:
                self._use_box(Box.check)
                continue
            if pulse is None:
                break
            if self._box is None:
                self._use_box(Box.check)
            pulse.status = self._send(pulse)
        if self._box:
            self._box.close()

    def _send(self, pulse: Pulse) -> str:
        self._closing.wait(pulse.due_s - now_s() - _LAST_WAIT_S)
        if self._closing.is_set() and not pulse.is_going_out():
            return "missing"
        time.sleep(max(pulse.due_s - now_s(), 0))  # on Windows, finer than any other wait
        last_s = pulse.due_s + MAX_LATE_S
        while now_s() < last_s and not pulse.is_going_out():
            time.sleep(_POLL_S)
        if not self._ready_s <= now_s() < last_s:
            return "missing"
        written_s = self._use_box(lambda box: box.pulse(pulse.code))
        if written_s is None:
            return "missing"
        return "sent" if written_s < last_s else "late"

    def _use_box(self, action: Callable[[Box], float | None]) -> float | None:
        """Open the box if need be. Return the action's answer, or None if it failed."""
        try:
            self._box = self._box or Box(self._settings)
            answer = action(self._box)
        except Exception as error:  # pyserial lets a driver's own errors through
            if self._ready_s < math.inf:
                log.info("The trigger port's error: %s", error)
            if self._box:
                self._box.close()
            self._box = None
            self._ready_s = math.inf
            return None
        self._ready_s = min(self._ready_s, now_s() + SETTLE_S)
        return answer
