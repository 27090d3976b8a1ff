"""A fixed-size buffer of the newest samples."""

import numpy as np

from closedloop.arrays import Floats


class Ring:
    """Keeps the last `capacity` samples of each channel. A push costs only its own length."""

    def __init__(self, channels: int, capacity: int, dtype: type = float) -> None:
        self._data: Floats = np.zeros((channels, capacity), dtype)
        self.capacity = capacity
        self.count = 0

    def push(self, block: Floats) -> None:
        """Append a block shaped (channels, samples)."""
        self.count += block.shape[1]
        block = block[:, -self.capacity :]
        start = (self.count - block.shape[1]) % self.capacity
        head = min(block.shape[1], self.capacity - start)
        self._data[:, start : start + head] = block[:, :head]
        self._data[:, : block.shape[1] - head] = block[:, head:]

    def latest(self, samples: int | None = None) -> Floats:
        """Copy out the newest samples, oldest first. Zeros stand for those before the first."""
        samples = self.capacity if samples is None else samples
        end = self.count % self.capacity
        if samples <= end:
            return self._data[:, end - samples : end].copy()
        return np.concatenate((self._data[:, end - samples :], self._data[:, :end]), axis=1)
