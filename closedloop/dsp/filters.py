"""Causal filters whose output does not depend on how the input is cut into chunks."""

import numpy as np
from scipy import signal

from closedloop.arrays import Floats

DC_BLOCK_HZ = 0.03  # Patanaik 2018
_SHORT_BLOCK = 128


class Filter:
    """An IIR filter along the last axis. Unless `from_rest`, it starts at the signal's level."""

    def __init__(self, sos: Floats, from_rest: bool = False) -> None:
        self._sos = sos
        self._unit_state = np.zeros(2 * len(sos)) if from_rest else signal.sosfilt_zi(sos).ravel()
        self._state: Floats | None = None
        self._matrices: dict[int, Floats] = {}

    def __call__(self, block: Floats) -> Floats:
        length = block.shape[-1]
        if length == 0:
            return block
        state = block[..., :1] * self._unit_state if self._state is None else self._state
        joined = np.concatenate((block, state), axis=-1)
        if length > _SHORT_BLOCK:
            joined = self._run(joined, length)
        else:
            # For a tick's few samples, SciPy's calls cost far more than the sums. The filter is
            # linear in its input and its state, so one matrix does it all.
            if length not in self._matrices:
                self._matrices[length] = self._run(np.eye(joined.shape[-1]), length)
            joined = joined @ self._matrices[length]
        self._state = joined[..., length:]
        return joined[..., :length]

    def _run(self, joined: Floats, length: int) -> Floats:
        """Turn samples followed by the state before them into output and the state after."""
        rows = joined.shape[:-1]
        state = np.moveaxis(joined[..., length:].reshape(*rows, -1, 2), -2, 0)
        out, state = signal.sosfilt(self._sos, joined[..., :length], zi=state)
        return np.concatenate((out, np.moveaxis(state, 0, -2).reshape(*rows, -1)), axis=-1)


def butterworth(order: int, hz: float | tuple[float, float], kind: str, rate_hz: float) -> Floats:
    """Design a Butterworth filter as second-order sections."""
    return signal.butter(order, hz, kind, fs=rate_hz, output="sos")


class DcBlocker:
    """A first-order high-pass that starts at the signal's level and rides over NaN.

    It sums sample-to-sample steps with a leak. A step to or from a missing sample counts as zero,
    so an offset that changed during a gap leaves no transient.
    """

    def __init__(self, rate_hz: float) -> None:
        b, a = signal.butter(1, DC_BLOCK_HZ, "highpass", fs=rate_hz)
        self._leaky_sum = Filter(np.array([[b[0], 0, 0, *a, 0]]), from_rest=True)
        self._last: Floats | None = None

    def __call__(self, block: Floats) -> Floats:
        if block.shape[-1] == 0:
            return block
        if self._last is None:
            self._last = block[..., :1]
        steps = block - np.concatenate((self._last, block[..., :-1]), axis=-1)
        steps[np.isnan(steps)] = 0
        self._last = block[..., -1:].copy()
        return self._leaky_sum(steps)


def dc_blocker(rate_hz: float) -> DcBlocker:
    """Make the high-pass that every channel passes first."""
    return DcBlocker(rate_hz)


def smoother(time_constant_s: float, rate_hz: float) -> Filter:
    """Make an exponential moving average."""
    keep = np.exp(-1 / (time_constant_s * rate_hz))
    return Filter(np.array([[1 - keep, 0, 0, 1, -keep, 0]]))


def notches(rate_hz: float, frequencies_hz: tuple[float, ...] = (50.0, 60.0)) -> Floats:
    """Design wide notches at those mains frequencies that this rate can hold."""
    sections = [
        np.concatenate(signal.iirnotch(hz, 5.0, fs=rate_hz))
        for hz in frequencies_hz
        if hz < 0.49 * rate_hz
    ]
    return np.reshape(sections, (-1, 6))
