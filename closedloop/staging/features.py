"""Describe 30 s of one EEG channel in 17 numbers and a spectrogram, or find it unusable."""

from functools import lru_cache

import numpy as np
import pywt
from scipy import fft

from closedloop.arrays import Bools, Floats
from closedloop.stages import EPOCH_S

RATE_HZ = 100
WAVELET_BANDS_HZ = ((0.3, 1.6), (1.6, 3.1), (3.1, 6.2), (6.2, 12.5), (12.5, 25), (25, 50))
FOURIER_BANDS_HZ = ((0.5, 4), (4, 8), (8, 13), (13, 30), (30, 45))
POWER_COUNT = len(WAVELET_BANDS_HZ) + len(FOURIER_BANDS_HZ)
FEATURE_COUNT = POWER_COUNT + len(WAVELET_BANDS_HZ)
POWERS = slice(0, POWER_COUNT)
"""Natural logarithms of µV² in the wavelet bands, then in the Fourier bands."""
ENTROPIES = slice(POWER_COUNT, FEATURE_COUNT)
"""How evenly each wavelet band's energy is spread in time: low for spindles and K-complexes."""
FRAMES, BINS = EPOCH_S - 1, 56
"""A spectrogram has a frame of 2 s for each second, and a bin for each 0.5 Hz below 28 Hz."""

_SAMPLES = EPOCH_S * RATE_HZ
_PASS_BAND_HZ = (0.1, 0.3, 45.0, 48.0)  # without drift below and mains above
_AMPLE_RATE_HZ = 500
_EDGE_S = 0.1  # whole cycles of both 50 and 60 Hz
_FLAT_BEND_UV = 0.05
_FLAT_STRETCH_S = 0.2
_MAX_FLAT_SHARE = 0.1
_RMS_RANGE_UV = (1.0, 500.0)
_MAX_SAMPLE_UV = 1e6

_WAVELET = pywt.Wavelet("db4")
_LEVEL_STEPS = np.array([32, 32, 16, 8, 4, 2])  # samples for each coefficient
_FRAME = 2 * RATE_HZ
_HANN = np.hanning(_FRAME + 1)[:-1]
_BIN_HZ = np.fft.rfftfreq(_FRAME, 1 / RATE_HZ)
_IN_BAND = np.array([(low <= _BIN_HZ) & (high >= _BIN_HZ) for low, high in FOURIER_BANDS_HZ], float)
_TINY = 1e-12
_MIN_POWER = 0.2  # noise of 0.05 µV; the empty bins of a test tone would skew the past for hours


def extract(eeg_uv: Floats, rate_hz: float) -> Floats:
    """Turn (windows, samples) into (windows, features). An unusable window's row is all NaN."""
    return extract_both(eeg_uv, rate_hz)[0]


def extract_both(eeg_uv: Floats, rate_hz: float) -> tuple[Floats, Floats]:
    """Return the features, and spectrograms of ln(power) shaped (windows, frames, bins)."""
    if (step := int(rate_hz // _AMPLE_RATE_HZ)) > 1:  # a plain mean is cheap, and harmless up here
        whole = eeg_uv[:, eeg_uv.shape[1] % step :]
        eeg_uv, rate_hz = np.mean([whole[:, i::step] for i in range(step)], axis=0), rate_hz / step
    sane = np.maximum(eeg_uv.max(axis=-1), -eeg_uv.min(axis=-1)) < _MAX_SAMPLE_UV
    if not sane.all():
        eeg_uv = np.where(sane[:, None], eeg_uv, 0.0)
    epochs_uv = resample(eeg_uv, rate_hz)
    rms_uv = np.sqrt(np.square(epochs_uv).mean(axis=-1))
    power = frame_powers(epochs_uv)
    features = describe(epochs_uv, power)
    is_absurd = (rms_uv < _RMS_RANGE_UV[0]) | (rms_uv > _RMS_RANGE_UV[1])
    features[is_absurd | _is_flat(eeg_uv, rate_hz)] = np.nan
    return features, spectrograms_of(power)


def is_usable(features: Floats) -> Bools:
    """Tell which rows can be staged. Entropies may be missing; powers may not."""
    return np.asarray(np.isfinite(features[..., POWERS]).all(axis=-1))


def resample(eeg_uv: Floats, rate_hz: float) -> Floats:
    """Return each 30 s row at 100 Hz, without drift or mains."""
    ramp, fade, padded, resampled, gain = _plan(eeg_uv.shape[-1], rate_hz)
    edge = len(fade)
    # The FFT joins the window's ends, and a step between them would ring in every band.
    first = eeg_uv[:, :edge].mean(axis=-1, keepdims=True)
    last = eeg_uv[:, -edge:].mean(axis=-1, keepdims=True)
    level = (eeg_uv - first).astype(np.float32, copy=False)
    level -= (last - first).astype(np.float32) * ramp
    level[:, :edge] *= fade
    level[:, -edge:] *= fade[::-1]
    spectrum = fft.rfft(level, padded)[:, : len(gain)] * gain
    return fft.irfft(spectrum, resampled)[:, :_SAMPLES]


@lru_cache(maxsize=8)
def _plan(samples: int, rate_hz: float) -> tuple[Floats, Floats, int, int, Floats]:
    ramp = np.linspace(0, 1, samples, dtype=np.float32)
    fade = np.sin(np.linspace(0, np.pi / 2, round(_EDGE_S * rate_hz), dtype=np.float32)) ** 2
    padded = fft.next_fast_len(samples, real=True)
    resampled = max(round(padded * RATE_HZ / rate_hz), _SAMPLES)
    bins_hz = np.arange(min(padded, resampled) // 2 + 1) * rate_hz / padded
    gain = np.interp(bins_hz, _PASS_BAND_HZ, (0, 1, 1, 0)) * resampled / padded
    return ramp, fade, padded, resampled, gain


def _is_flat(eeg_uv: Floats, rate_hz: float) -> Bools:
    """Find flat or railed stretches. The DC blocker makes them slope, but they hardly bend."""
    bend_uv = np.abs(np.diff(eeg_uv[:, :: max(int(rate_hz // RATE_HZ), 1)], 2))
    stretches = round(EPOCH_S / _FLAT_STRETCH_S)
    starts = np.arange(stretches) * bend_uv.shape[-1] // stretches
    flat = np.maximum.reduceat(bend_uv, starts, axis=-1) < _FLAT_BEND_UV
    return flat.mean(axis=-1) > _MAX_FLAT_SHARE


def frame_powers(epochs_uv: Floats) -> Floats:
    """Return (epochs, frames, bins), where the first and last frames are half outside the epoch."""
    seconds = np.zeros((len(epochs_uv), EPOCH_S + 2, RATE_HZ))
    seconds[:, 1:-1] = epochs_uv.reshape(-1, EPOCH_S, RATE_HZ)
    spectra = fft.rfft(np.concatenate((seconds[:, :-1], seconds[:, 1:]), axis=-1) * _HANN)
    return spectra.real**2 + spectra.imag**2


def spectrograms_of(power: Floats) -> Floats:
    return np.log(np.maximum(power[:, 1:-1, :BINS], _MIN_POWER, dtype=np.float32))


def describe(epochs_uv: Floats, power: Floats | None = None) -> Floats:
    """Return the features of each row of 30 s at 100 Hz."""
    levels = pywt.wavedec(epochs_uv, _WAVELET, level=len(WAVELET_BANDS_HZ) - 1)
    counts = np.array([level.shape[-1] for level in levels])
    starts = np.cumsum(counts) - counts
    coefficients = np.concatenate(levels, axis=-1)
    squares = coefficients**2 + _TINY
    energy = np.add.reduceat(squares, starts, axis=-1)
    entropy = np.log(energy) - np.add.reduceat(squares * np.log(squares), starts, axis=-1) / energy
    variance = energy / counts - (np.add.reduceat(coefficients, starts, axis=-1) / counts) ** 2
    power = frame_powers(epochs_uv) if power is None else power
    return assemble(variance, entropy, power.sum(axis=1) @ _IN_BAND.T)


def assemble(variance_uv2: Floats, entropy: Floats, band_power: Floats) -> Floats:
    """Make features from the wavelet levels' statistics and Fourier band powers in any unit."""
    wavelet_uv2 = np.maximum(variance_uv2 / _LEVEL_STEPS, _TINY)
    band_power = np.maximum(band_power, _TINY)
    # Sleep-EDF's table has only relative Fourier powers. Both kinds of band cover about 4 to 30 Hz,
    # where there is no drift, so that range sets the scale.
    scale = wavelet_uv2[:, 2:5].sum(axis=-1) / band_power[:, 1:4].sum(axis=-1)
    columns = np.log(wavelet_uv2), np.log(band_power * scale[:, None]), entropy
    return np.concatenate(columns, axis=-1, dtype=np.float32)
