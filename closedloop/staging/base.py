"""What a stager takes and gives."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Protocol, runtime_checkable

import numpy as np

from closedloop.arrays import Floats
from closedloop.errors import UserError
from closedloop.stages import STAGES, UNKNOWN

MAX_CONFIDENCE = 10.0
_N2 = STAGES.index("N2")
_N3 = STAGES.index("N3")


@dataclass(frozen=True)
class Window:
    """The latest 30 s, shaped (channels, samples), DC-blocked at 0.03 Hz and always finite.

    Where samples were lost or a channel was flat, the signal is a smooth decay to zero.
    """

    end_s: float
    rate_hz: float
    eeg_uv: Floats
    eog_uv: Floats

    def copy(self) -> "Window":
        return Window(self.end_s, self.rate_hz, self.eeg_uv.copy(), self.eog_uv.copy())


class Stager(Protocol):
    """Stages windows that end on whole seconds, in order. Any second may be left out."""

    def stage(self, window: Window) -> Floats | None:
        """Return the probabilities of W, N1, N2, N3 and R, or None if they can't be told."""


@runtime_checkable
class BatchStager(Protocol):
    """A stager that is faster on several windows at once, and leaves them unchanged."""

    def stage_many(self, windows: Sequence[Window]) -> list[Floats | None]:
        """Answer as `stage` would, for up to 30 windows of consecutive seconds."""


def stage_each(stager: Stager, windows: Sequence[Window]) -> list[Floats | None]:
    """Windows may share their samples, but a stager is free to work in place."""
    if isinstance(stager, BatchStager):
        return stager.stage_many(windows) if windows else []
    return [stager.stage(window.copy()) for window in windows]


@runtime_checkable
class NightScorer(Protocol):
    """A stager that does better when it may also look at later epochs."""

    def score(self, epochs: Iterable[Window]) -> list[Floats | None]:
        """Return probabilities for each of a night's consecutive epochs."""


@runtime_checkable
class SpectrogramScorer(Protocol):
    """A stager that can read CFS."""

    def score_spectrograms(self, epochs: Floats) -> list[Floats | None]:
        """Return probabilities for consecutive epochs, given as (epochs, 3, 32, 32)."""


def spectrogram_scorer(stager: Stager) -> SpectrogramScorer:
    if not isinstance(stager, SpectrogramScorer):
        raise UserError(
            "CFS holds only spectrograms, which only gru and patanaik models can stage."
        )
    return stager


def stage_epochs(stager: Stager, epochs: Iterable[Window], live: bool) -> list[Floats | None]:
    """Stage a night's epochs: from the past alone, or as well as the stager can."""
    if not live and isinstance(stager, NightScorer):
        return stager.score(epochs)
    return [stager.stage(window) for window in epochs]


@dataclass(frozen=True)
class StageEstimate:
    """The stage of the window that ends at `time_s`."""

    time_s: float
    stage: str
    confidence: float
    probabilities: tuple[float, ...]

    @classmethod
    def of(
        cls, time_s: float, probabilities: Floats | None, n3_bias: float = 0.0
    ) -> "StageEstimate":
        """Read a stager's answer, and add `n3_bias` to its log odds of N3 against N2.

        The bias moves the line between those two, and no other. Confidence is Patanaik 2018's:
        best / second - 1, up to 10.
        """
        p = np.asarray(() if probabilities is None else probabilities, dtype=float)
        odds: list[float] = p.tolist() if p.shape == (len(STAGES),) else [math.nan]
        if not (0 < sum(odds) < math.inf and min(odds) >= 0):
            return cls(time_s, UNKNOWN, 0.0, (math.nan,) * len(STAGES))
        plain = [each / sum(odds) for each in odds]
        biased = _with_n3_bias(plain, n3_bias)
        code = plain.index(max(plain))
        if code not in (_N2, _N3):
            return cls(time_s, STAGES[code], _confidence(plain, code), tuple(biased))
        code = _N3 if biased[_N3] > biased[_N2] else _N2
        return cls(time_s, STAGES[code], _confidence(biased, code), tuple(biased))

    def by_stage(self) -> dict[str, float]:
        return dict(zip(STAGES, self.probabilities, strict=True))


def _with_n3_bias(shares: list[float], n3_bias: float) -> list[float]:
    """Deal out anew what N2 and N3 have together."""
    n2 = shares[_N2]
    n3 = shares[_N3] * math.exp(n3_bias)
    scale = (shares[_N2] + shares[_N3]) / (n2 + n3) if n2 + n3 else 1.0
    biased = shares.copy()
    biased[_N2] = n2 * scale
    biased[_N3] = n3 * scale
    return biased


def _confidence(shares: list[float], code: int) -> float:
    """A bias may split N2 and N3 so evenly that a third stage passes both."""
    rival = max(*shares[:code], *shares[code + 1 :], 1e-9)
    return min(max(shares[code] / rival - 1, 0.0), MAX_CONFIDENCE)
