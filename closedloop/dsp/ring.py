"""A fixed-size buffer of the newest samples."""

import numpy as np

from closedloop.arrays import Floats


class Ring:
    """Keeps the last `capacity` samples of each channel.

    No sample is ever overwritten, so views stay true, and those that overlap share their memory.
    The price is one move to a fresh array in every `capacity` samples.
    """

    def __init__(self, channels: int, capacity: int, dtype: type = float) -> None:
        self._data: Floats = np.zeros((channels, 2 * capacity), dtype)
        self._end = self.capacity = capacity
        self.count = 0

    def push(self, block: Floats) -> None:
        """Append a block shaped (channels, samples)."""
        self.count += block.shape[1]
        block = block[:, -self.capacity :]
        if self._end + block.shape[1] > self._data.shape[1]:
            fresh = np.empty_like(self._data)
            fresh[:, : self.capacity] = self.view()
            self._data, self._end = fresh, self.capacity
        self._data[:, self._end : self._end + block.shape[1]] = block
        self._end += block.shape[1]

    def view(self) -> Floats:
        """Return all that is kept, oldest first and read-only. Zeros come before the first."""
        view = self._data[:, self._end - self.capacity : self._end]
        view.flags.writeable = False
        return view

    def latest(self, samples: int | None = None) -> Floats:
        """Copy out the newest samples of `view`."""
        return self.view()[:, 0 if samples is None else max(self.capacity - samples, 0) :].copy()
