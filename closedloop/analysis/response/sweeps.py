"""Measures of a sweep: the EEG around one target."""

import numpy as np
from scipy import fft, signal

from closedloop.analysis.response.artefacts import flaws_within
from closedloop.arrays import Floats, Ints
from closedloop.dsp.filters import butterworth

RATE_HZ = 100
TIMES_S = np.arange(-2 * RATE_HZ, 5 * RATE_HZ) / RATE_HZ
TROUGH_S, PEAK_S = (0.4, 0.7), (0.85, 1.15)  # the N550 and P900 of an evoked slow wave
POWER_S = (0.0, 3.0)
BANDS_HZ = {"slow_wave": (0.5, 4.0), "spindle": (11.0, 16.0)}
MAP_HZ = np.arange(1.0, 25.0)
MAP_STEP = 5
MAP_TIMES_S = TIMES_S[::MAP_STEP]
BASELINE_S = (-1.5, -0.5)


def window(span_s: tuple[float, float]) -> slice:
    return slice(*np.searchsorted(TIMES_S, span_s))


def flaws_of(flaws_by_second: Ints, onsets_s: Floats) -> Ints:
    return flaws_within(flaws_by_second, onsets_s + TIMES_S[0], onsets_s + TIMES_S[-1])


def measures(sweeps_uv: Floats) -> Floats:
    """Return a row for each sweep: its late peak less its trough, and each band's dB re 1 µV²."""
    if not len(sweeps_uv):
        return np.empty((0, 1 + len(BANDS_HZ)))
    sweeps_uv = sweeps_uv.astype(float)
    peak_uv, trough_uv = (sweeps_uv[:, window(s)].mean(axis=1) for s in (PEAK_S, TROUGH_S))
    hz, density = signal.periodogram(sweeps_uv[:, window(POWER_S)], RATE_HZ, ("tukey", 0.25))
    return np.column_stack(
        (peak_uv - trough_uv, 10 * np.log10(band_powers(hz, density * hz[1]) + 1e-9))
    )


def band_powers(hz: Floats, powers: Floats) -> Floats:
    """Return a column for each band. A rate that is not whole puts bins just off its edges."""
    bands = [(hz >= low - 0.01) & (hz <= high + 0.01) for low, high in BANDS_HZ.values()]
    return np.column_stack([powers[:, band].sum(axis=1) for band in bands])


def band_amplitude_uv(sweeps_uv: Floats, band: str) -> Floats:
    """Return each sweep's envelope in a band."""
    if not len(sweeps_uv):
        return sweeps_uv
    sections = butterworth(4, BANDS_HZ[band], "bandpass", RATE_HZ)
    return np.abs(signal.hilbert(signal.sosfiltfilt(sections, sweeps_uv)))


def power_map_db(sweeps_uv: Floats) -> Floats:
    """Return mean power at `MAP_HZ` and `MAP_TIMES_S`, in dB over that before the target.

    Each frequency has a Morlet wavelet of half as many cycles, and at least three.
    """
    if not len(sweeps_uv):
        return np.full((len(MAP_HZ), len(MAP_TIMES_S)), np.nan)
    centred_uv = (sweeps_uv - sweeps_uv.mean(axis=1, keepdims=True)).astype(np.float32)
    spectra = fft.fft(centred_uv, 2 * len(TIMES_S))
    hz = fft.fftfreq(spectra.shape[1], 1 / RATE_HZ).astype(np.float32)
    is_before = (BASELINE_S[0] <= MAP_TIMES_S) & (BASELINE_S[1] > MAP_TIMES_S)
    rows = []
    for centre_hz in MAP_HZ.tolist():
        width_hz = centre_hz / max(centre_hz / 2, 3.0)
        passed = spectra * np.exp(-0.5 * ((hz - centre_hz) / width_hz) ** 2)
        folded = passed.reshape(len(passed), MAP_STEP, -1).mean(axis=1)  # gives every fifth sample
        power = np.mean(np.abs(fft.ifft(folded)[:, : len(MAP_TIMES_S)]) ** 2, axis=0) + 1e-12
        rows.append(10 * np.log10(power / power[is_before].mean()))
    return np.array(rows, dtype=float)
