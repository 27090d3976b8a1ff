"""From amplifier channels to the 30 s buffer."""

import math

import numpy as np

from closedloop.arrays import Floats
from closedloop.dsp.filters import dc_blocker
from closedloop.dsp.montage import Montage, Rereference
from closedloop.dsp.rates import RATE_RANGE_HZ
from closedloop.dsp.ring import Ring
from closedloop.errors import UserError
from closedloop.stages import EPOCH_S
from closedloop.staging.base import Window

_ABSURD_UV = 1e20


def finite_or_nan(block: Floats) -> Floats:
    """Return a float64 copy in which infinities, and values that would overflow, are NaN."""
    return np.where(np.abs(block) < _ABSURD_UV, block, np.nan).astype(np.float64, copy=False)


class FrontEnd:
    """Re-references, blocks DC, keeps 30 s, and gives that out every `every_s`.

    With `share_windows`, windows are read-only views, so that a queue of them takes little memory.
    """

    def __init__(
        self,
        montage: Montage,
        rate_hz: float,
        every_s: int = 1,
        start_s: float = 0.0,
        share_windows: bool = False,
    ) -> None:
        if not RATE_RANGE_HZ[0] <= rate_hz <= RATE_RANGE_HZ[1]:
            raise UserError(f"The EEG's rate is {rate_hz:g} Hz; it must be 100 to 2048 Hz.")
        self._rate_hz = rate_hz
        self._eeg = slice(1, 1 + len(montage.eeg))
        self._eog = slice(self._eeg.stop, self._eeg.stop + len(montage.eog))
        self._rereference = Rereference(montage)
        self._dc_blocker = dc_blocker(rate_hz)
        # Single precision halves each copy of it.
        self.ring = Ring(len(montage.rows), round(EPOCH_S * rate_hz), np.float32)
        self._held = self.ring.view if share_windows else self.ring.latest
        self._next_end_s = EPOCH_S
        self._every_s, self._start_s = every_s, start_s

    def push(self, block: Floats) -> tuple[Floats, list[Window]]:
        """Return the montage's rows for this block, and each window that it completed."""
        rows = self._dc_blocker(self._rereference(block))
        windows, rest = [], rows
        while (due := self._samples_in(self._next_end_s) - self.ring.count) <= rest.shape[1]:
            self.ring.push(rest[:, :due])
            rest = rest[:, due:]
            held = self._held()
            eeg, eog = held[self._eeg], held[self._eog]
            windows.append(Window(self._start_s + self._next_end_s, self._rate_hz, eeg, eog))
            self._next_end_s += self._every_s
        self.ring.push(rest)
        return rows, windows

    def _samples_in(self, seconds: int) -> int:
        return math.ceil(seconds * self._rate_hz - 1e-6)
