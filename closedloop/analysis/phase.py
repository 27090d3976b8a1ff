"""How well targets hit the up-state, judged afterwards with the whole signal in view."""

from dataclasses import dataclass

import numpy as np
from scipy import fft, signal

from closedloop.arrays import Floats
from closedloop.dsp.filters import butterworth
from closedloop.settings import PEAK_DEG

SLOW_BAND_HZ = (0.5, 2.0)


def slow_analytic(signal_uv: Floats, rate_hz: float) -> np.ndarray:
    """Return the 0.5–2 Hz analytic signal, turned so that its angle is a sine's phase."""
    band = butterworth(2, SLOW_BAND_HZ, "bandpass", rate_hz)
    slow = signal.sosfiltfilt(band, np.nan_to_num(signal_uv))
    return 1j * signal.hilbert(slow, fft.next_fast_len(len(slow)))[: len(slow)]


def phase_at(analytic: np.ndarray, rate_hz: float, times_s: Floats) -> Floats:
    """Return the phase in degrees at each time: 0 rising through zero, 90 the positive peak."""
    position = np.clip(np.asarray(times_s) * rate_hz, 0, len(analytic) - 1)
    before = np.minimum(position.astype(int), len(analytic) - 2)
    between = analytic[before] + (analytic[before + 1] - analytic[before]) * (position - before)
    return np.degrees(np.angle(between))


@dataclass(frozen=True)
class Precision:
    """The four figures that belong together. With no targets, the first three are NaN."""

    mean_deg: float
    sd_deg: float
    up_share: float
    per_minute: float

    @classmethod
    def of(cls, phases_deg: Floats, minutes: float, target_deg: float = PEAK_DEG) -> "Precision":
        if len(phases_deg) == 0:
            return cls(np.nan, np.nan, np.nan, 0.0)
        errors = np.exp(1j * np.radians(phases_deg - target_deg))
        return cls(
            float(np.degrees(np.angle(errors.mean()))),
            float(np.degrees(np.sqrt(-2 * np.log(min(abs(errors.mean()), 1.0))))),
            float(np.mean(np.sin(np.radians(phases_deg)) >= 0)),
            len(phases_deg) / minutes if minutes else np.nan,
        )

    def __str__(self) -> str:
        return (
            f"mean {self.mean_deg:+.1f}°, SD {self.sd_deg:.1f}°, "
            f"{self.up_share:.1%} in the up-state, {self.per_minute:.1f} a minute"
        )
