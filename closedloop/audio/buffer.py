"""How large the sound's buffer should be. Plain computation: it reads no clock."""

import math
from collections.abc import Sequence

from closedloop.settings import Settings

SIZES_MS = (15.0, 25.0, 50.0, 100.0)
SAFE_MS = 50.0
MAX_LOST_S = 3.0  # of the last minute or so; one drop-out costs about half a second
CALM_S = 300.0
_CALM_LOST_S = 1.0
_MEMORY_S = 60.0
_IDLE_WEIGHT = 0.2  # with no sound wanted, only a card that is hardly usable counts
_MAX_CALM_S = 4800.0


def sizes_for(settings: Settings) -> Sequence[float]:
    """Return the sizes that a night may use, in the order that it tries them."""
    if settings.audio.buffer_ms:
        return (settings.audio.buffer_ms,)
    gains_from_short_delay = settings.detector.kind in ("forecast", "spindle")
    is_masked = settings.masking.noise != "none"  # the sleeper would hear each drop-out
    if gains_from_short_delay and not is_masked:
        return SIZES_MS
    return [ms for ms in SIZES_MS if ms >= SAFE_MS]


class BufferPolicy:
    """One size up when drop-outs cost too much stimulation; back to the first after a calm."""

    def __init__(self, sizes_ms: Sequence[float]) -> None:
        self.buffer_ms = sizes_ms[0]
        self._sizes_ms = sizes_ms
        self._lost_s = 0.0
        self._calm_s = 0.0
        self._needed_calm_s = CALM_S
        self._since_return_s = math.inf

    def note(self, step_s: float, is_steady: bool, is_wanted: bool) -> None:
        """Take a moment of the night. `is_wanted` if only the card could stand in a sound's way."""
        self._lost_s *= math.exp(-step_s / _MEMORY_S)
        if not is_steady:
            self._lost_s += step_s if is_wanted else _IDLE_WEIGHT * step_s
        self._lost_s = min(self._lost_s, MAX_LOST_S + _CALM_LOST_S)  # so that a bad spell ends soon
        if self._lost_s > MAX_LOST_S:
            self._calm_s = 0.0
        elif self._lost_s <= _CALM_LOST_S:
            self._calm_s += step_s
        self._since_return_s += step_s

    def change(self) -> bool:
        """Move `buffer_ms` if that is due, and tell whether it was. Ask only between sounds."""
        larger_ms = [ms for ms in self._sizes_ms if ms > self.buffer_ms]
        if larger_ms and self._lost_s > MAX_LOST_S:
            self._grow(larger_ms[0])
            return True
        if self.buffer_ms > self._sizes_ms[0] and self._calm_s >= self._needed_calm_s:
            self.buffer_ms = self._sizes_ms[0]
            self._since_return_s = 0.0
            return True
        return False

    def _grow(self, buffer_ms: float) -> None:
        if self._since_return_s < _MEMORY_S:  # the calm was only the larger buffer's doing
            self._needed_calm_s = min(2 * self._needed_calm_s, _MAX_CALM_S)
        elif self.buffer_ms == self._sizes_ms[0]:
            self._needed_calm_s = CALM_S
        self.buffer_ms = buffer_ms
        self._calm_s = 0.0
        self._lost_s = _CALM_LOST_S  # so that a next step comes sooner
        self._since_return_s = math.inf
