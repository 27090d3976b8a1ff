"""Causal filters whose output does not depend on how the input is cut into chunks."""

import numpy as np
from scipy import signal

from closedloop.arrays import Floats

DC_BLOCK_HZ = 0.03  # Patanaik 2018


class Filter:
    """An IIR filter along the last axis that starts at the signal's level, with no step."""

    def __init__(self, sos: Floats) -> None:
        # For a few samples at a time the calls are the cost: lfilter's is less than sosfilt's, and
        # two sections at once are still well conditioned.
        self._sections = [signal.sos2tf(sos[i : i + 2]) for i in range(0, len(sos), 2)]
        gains = np.cumprod([1, *(b.sum() / a.sum() for b, a in self._sections[:-1])])
        self._unit_state = [
            gain * signal.lfilter_zi(b, a)
            for gain, (b, a) in zip(gains, self._sections, strict=True)
        ]
        self._state: list[Floats] = []

    def __call__(self, block: Floats) -> Floats:
        if block.shape[-1] == 0:
            return block
        if not self._state:
            self._state = [block[..., :1] * state for state in self._unit_state]
        for i, (b, a) in enumerate(self._sections):
            block, self._state[i] = signal.lfilter(b, a, block, zi=self._state[i])
        return block


def butterworth(order: int, hz: float | tuple[float, float], kind: str, rate_hz: float) -> Floats:
    """Design a Butterworth filter as second-order sections."""
    return signal.butter(order, hz, kind, fs=rate_hz, output="sos")


class DcBlocker:
    """A first-order high-pass that starts at the signal's level and rides over NaN.

    It sums sample-to-sample steps with a leak. A step to or from a missing sample counts as zero,
    so an offset that changed during a gap leaves no transient.
    """

    def __init__(self, rate_hz: float) -> None:
        b, self._a = signal.butter(1, DC_BLOCK_HZ, "highpass", fs=rate_hz)
        self._b = b[:1]
        self._last: Floats | None = None
        self._state: Floats = np.empty(0)

    def __call__(self, block: Floats) -> Floats:
        if block.shape[-1] == 0:
            return block
        if self._last is None:
            self._last, self._state = block[..., :1], np.zeros(block[..., :1].shape)
        steps = block - np.concatenate((self._last, block[..., :-1]), axis=-1)
        steps[np.isnan(steps)] = 0
        self._last = block[..., -1:].copy()
        out, self._state = signal.lfilter(self._b, self._a, steps, zi=self._state)
        return out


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
