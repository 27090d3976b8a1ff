"""Stamp a board's samples on the LSL clock. BrainFlow's own stamps follow the wall clock."""

import math
from collections import Counter, deque

import numpy as np

from closedloop.arrays import Floats
from closedloop.streams.offset_tracker import MAX_DRIFT
from closedloop.streams.short_losses import GAP_S, MAX_SHORT_S

_PACKETS_REMEMBERED = 16
_LEAST_ALIKE = 12


class Stamper:
    """Stamps may be late, but not early: `SampleClock` does the rest.

    A lost packet would drown in the jitter of arrivals. So where the board's counter tells of
    losses, stamps keep an even pace, and step over just what was lost.
    """

    def __init__(self, rate_hz: float) -> None:
        self._rate_hz = rate_hz
        self._counter = _PacketCounter(MAX_SHORT_S * rate_hz)
        self._last_s = -math.inf

    def __call__(self, packet_numbers: Floats, arrival_s: float) -> Floats:
        since_last_s = np.cumsum(1 + self._counter.lost_before(packet_numbers)) / self._rate_hz
        latest_s = self._last_s + since_last_s[-1] * (1 + MAX_DRIFT)
        is_only_jitter = self._counter.is_regular and 0 < arrival_s - latest_s < GAP_S
        before_s, self._last_s = self._last_s, latest_s if is_only_jitter else arrival_s
        pace = (self._last_s - before_s) / since_last_s[-1]
        if abs(pace - 1) <= 1.01 * MAX_DRIFT:  # over a backlog, drift in one step would be a gap
            return before_s + pace * since_last_s
        return self._last_s - since_last_s[-1] + since_last_s


class _PacketCounter:
    """Learns how a board counts: a Cyton adds 1 a sample, a Daisy 2, and a Muse 1 every 12.

    A step back or a leap is no loss: counters wrap, and a Ganglion's goes from 0 to 101.
    """

    def __init__(self, most_lost: float) -> None:
        self.is_regular = False
        self._most_lost = most_lost
        self._packets: deque[tuple[int, float]] = deque([(0, 0.0)], maxlen=_PACKETS_REMEMBERED)
        """Each one's samples, and the counter's step to the next."""
        self._number = math.nan
        self._length = 0

    def lost_before(self, numbers: Floats) -> Floats:
        (usual_length, usual_step), alike = Counter(self._packets).most_common(1)[0]
        self.is_regular = alike >= _LEAST_ALIKE
        lost = np.zeros(len(numbers))
        for i, number in enumerate(numbers.tolist()):
            if step := number - self._number:
                if self.is_regular and step % usual_step == 0:
                    lost[i] = (step / usual_step - 1) * usual_length
                self._packets.append((self._length, step))
                self._number = number
                self._length = 0
            self._length += 1
        return np.where((lost > 0) & (lost <= self._most_lost), lost, 0)
