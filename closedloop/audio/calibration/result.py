"""What a calibration found."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from closedloop.errors import UserError
from closedloop.settings import EXTRA_LATENCY_RANGE_MS, MAX_STREAM_DELAY_MS, Settings

MAX_SPREAD_MS = 5.0
CLOSE_ENOUGH_MS = 3.0  # about 1° of a slow wave


@dataclass(frozen=True)
class Calibration:
    """`residual_ms` is how late sounds were with the settings as they are.

    The card's delay and the amplifier's are kept apart: only the card's may move a trigger pulse.
    """

    residual_ms: float
    spread_ms: float
    heard: int
    played: int
    extra_latency_ms: float
    stream_delay_ms: float

    @classmethod
    def of(
        cls,
        delays_ms: Sequence[float],
        played: int,
        settings: Settings,
        where: str,
        cure: str,
        is_amplifiers: bool = False,
    ) -> "Calibration":
        """Raise unless most sounds were heard, after much the same delay."""
        if len(delays_ms) < max(played / 2, 2):
            raise UserError(f"Only {len(delays_ms)} of {played} sounds were heard {where}. {cure}")
        low_ms, residual_ms, high_ms = np.percentile(delays_ms, (20, 50, 80)).tolist()
        if high_ms - low_ms > MAX_SPREAD_MS:
            raise UserError(
                f"The delay wanders from {low_ms:.0f} to {high_ms:.0f} ms (jitter "
                f"{np.std(delays_ms):.1f} ms), so no setting can mend it. Use a wired sound card."
            )
        extra_ms = settings.audio.extra_latency_ms + residual_ms
        stream_ms = settings.stream.delay_ms
        if is_amplifiers:
            whole_ms = extra_ms + stream_ms
            is_mixed = settings.audio.holds_amplifiers_delay
            cards_ms = 0.0 if is_mixed else max(settings.audio.extra_latency_ms, 0.0)
            stream_ms = round(min(max(whole_ms - cards_ms, 0.0), MAX_STREAM_DELAY_MS), 1)
            extra_ms = whole_ms - stream_ms
        extra_ms = round(extra_ms, 1) + 0.0  # never -0.0
        if not EXTRA_LATENCY_RANGE_MS[0] <= extra_ms <= EXTRA_LATENCY_RANGE_MS[1]:
            raise UserError(f"The delay is {extra_ms:g} ms, far too much to allow for.")
        return cls(
            residual_ms, float(np.std(delays_ms)), len(delays_ms), played, extra_ms, stream_ms
        )

    @property
    def verdict(self) -> str:
        if abs(self.residual_ms) <= CLOSE_ENOUGH_MS:
            return "Good: sounds come when the log says."
        side = "later" if self.residual_ms > 0 else "earlier"
        return (
            f"Steady, but sounds come {abs(self.residual_ms):.0f} ms {side} than the log says. "
            "The settings below mend that."
        )
