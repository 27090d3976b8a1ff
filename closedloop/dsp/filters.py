"""Causal filters whose output does not depend on how the input is cut into chunks."""

import numpy as np
from scipy import linalg, signal

from closedloop.arrays import Floats

DC_BLOCK_HZ = 0.03  # Patanaik 2018
_SHORT_BLOCK = 128


class Filter:
    """An IIR filter along the last axis. Unless `from_rest`, it starts at the signal's level."""

    def __init__(self, sos: Floats, from_rest: bool = False) -> None:
        self._sos = sos
        self._unit_state = np.zeros(2 * len(sos)) if from_rest else signal.sosfilt_zi(sos).ravel()
        self._state: Floats | None = None
        self._short = _ShortBlocks(sos)

    def __call__(self, block: Floats) -> Floats:
        length = block.shape[-1]
        if length == 0:
            return block
        state = block[..., :1] * self._unit_state if self._state is None else self._state
        if length > _SHORT_BLOCK:
            out, self._state = _sosfilt(self._sos, block, state)
        else:
            out, self._state = self._short(block, state)
        return out


def _sosfilt(sos: Floats, block: Floats, state: Floats) -> tuple[Floats, Floats]:
    """Return the output and the state after it. Each row's state lies along the last axis."""
    rows = block.shape[:-1]
    out, state = signal.sosfilt(sos, block, zi=np.moveaxis(state.reshape(*rows, -1, 2), -2, 0))
    return out, np.moveaxis(state, 0, -2).reshape(*rows, -1)


class _ShortBlocks:
    """`_sosfilt` as matrix products: for a tick's few samples, SciPy's call costs far more.

    One set of matrices serves every length. A set for each would go on filling memory for hours,
    as an amplifier's chunks vary.
    """

    def __init__(self, sos: Floats) -> None:
        basis = np.eye(1 + 2 * len(sos))
        out, after = _sosfilt(sos, basis[:, :1], basis[:, 1:])
        powers = [basis[1:, 1:]]
        for _ in range(_SHORT_BLOCK):
            powers.append(powers[-1] @ after[1:])
        self._state_to_state = np.array(powers)
        self._state_to_out = (self._state_to_state[:-1] @ out[1:, 0]).T
        self._block_to_state = after[0] @ self._state_to_state[-2::-1]
        impulse = np.append(out[0], after[0] @ self._state_to_out[:, :-1])
        self._block_to_out = np.triu(linalg.toeplitz(impulse))

    def __call__(self, block: Floats, state: Floats) -> tuple[Floats, Floats]:
        n = block.shape[-1]
        out = block @ self._block_to_out[:n, :n] + state @ self._state_to_out[:, :n]
        return out, block @ self._block_to_state[-n:] + state @ self._state_to_state[n]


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
