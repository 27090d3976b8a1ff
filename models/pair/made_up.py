"""Make up an hour or two of raw EEG, from scraps of real sleep and Sleep-EDF's band powers.

Signals are (epochs, 3000) at 100 Hz in µV. A spectrum is such a signal's FFT.
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft, ndimage

from closedloop.staging.features import WAVELET_BANDS_HZ

EPOCHS = 126
SAMPLES = 3000
W, N1, N2, N3, R = range(5)
_HZ = np.arange(SAMPLES // 2 + 1) / 30
_IN_BAND = np.array([(low <= _HZ) & (high > _HZ) for low, high in WAVELET_BANDS_HZ], np.float32)
_STRETCHES = (2800, 2880, 2916, 3000, 3000, 3072, 3125, 3200)  # lengths whose FFTs are quick
_EVENT_S = np.arange(-150, 150, dtype=np.float32) / 100
_NOISE = ("noise", None)
_MATERIALS = {
    W: (("anyone's", W), ("anyone's", W), _NOISE),
    N1: (("anyone's", N1), ("anyone's", W), _NOISE),
    N2: (("thinned", 0.3), ("thinned", 0.5), ("anyone's", N2), ("anyone's", N2), _NOISE),
    N3: (("own", N3), ("own", N3), ("thinned", 0.9), ("anyone's", N3)),
    R: (("anyone's", R), ("anyone's", N1), _NOISE),
}
"""What each stage is made from. Thinned N3 keeps at most this share of its slow waves."""


def _interpolation(points, knots):
    """A matrix that draws straight lines between values at the knots."""
    return np.array([np.interp(points, knots, row) for row in np.eye(len(knots))], np.float32)


_BAND_TO_BIN = _interpolation(np.log(_HZ + 1e-3), np.log(WAVELET_BANDS_HZ).mean(axis=1))
_SECOND_TO_SAMPLE = _interpolation(np.arange(SAMPLES) / 100, np.arange(31))


@dataclass(frozen=True)
class Sleeper:
    """The usable, scored epochs of one real recording."""

    epochs_uv: np.ndarray
    codes: np.ndarray

    def has(self, code):
        return np.sum(self.codes == code) >= 15

    def spectra(self, rows, rng):
        """Play these epochs a little faster or slower, from a moment just before each."""
        length = rng.choice(_STRETCHES)
        windows = np.lib.stride_tricks.sliding_window_view(self.epochs_uv.ravel(), length)
        starts = np.clip(rows * SAMPLES - rng.integers(600), 0, len(windows) - 1)
        cut = windows[starts]
        cut -= np.linspace(0, 1, length, dtype=np.float32) * (cut[:, -1:] - cut[:, :1])
        spectra = np.zeros((len(rows), len(_HZ)), np.complex64)
        spectra[:, 1 : length // 2 + 1] = fft.rfft(cut)[:, 1 : len(_HZ)]
        return spectra

    def stage(self, code, count, rng):
        """The spectra of a run of one stage."""
        rows = np.flatnonzero(self.codes == code)
        return self.spectra(rows[(rng.integers(len(rows)) + np.arange(count)) % len(rows)], rng)


def real(sleeper, rng):
    """Return a stretch as it was, and the expert's codes."""
    rows = (rng.integers(len(sleeper.codes)) + np.arange(EPOCHS)) % len(sleeper.codes)
    return _drifting(sleeper.spectra(rows, rng), rng), sleeper.codes[rows]


def real_sleep(sleeper, rng):
    """Return a stretch of a whole night, redrawn if it is mostly wake."""
    for _ in range(3):
        signal, codes = real(sleeper, rng)
        if np.mean(codes == W) < 0.5:
            break
    return _with_events(signal, codes, rng) if rng.random() < 0.6 else signal, codes


def night(donor, sleepers, template, rng):
    """Return sleep that looks like the donor's, and runs as a night of Sleep-EDF did."""
    deep = np.flatnonzero(template.codes == N3)
    onset = np.flatnonzero(template.codes > W)[0]
    falling_asleep = onset - rng.integers(30)
    with_n3 = rng.choice(deep) - rng.integers(EPOCHS)
    anywhere = rng.choice(np.flatnonzero(template.codes >= N2)) - EPOCHS // 2
    first = rng.choice((falling_asleep, with_n3, anywhere), p=(0.25, 0.5, 0.25))
    rows = np.clip(first, 0, len(template.codes) - EPOCHS) + np.arange(EPOCHS)
    codes, powers = template.codes[rows], template.features[:, : len(_IN_BAND)]
    contrast = rng.uniform(0.7, 1.25) * rng.uniform(0.8, 1.2, len(_IN_BAND))
    contrast[-2:] *= rng.lognormal(0, 0.4)
    own_n3 = np.median(_band_powers(donor.stage(N3, 30, rng)), axis=0)
    own_n3[:2] += rng.normal(0.25, 0.3)  # the donors are patients; volunteers sleep more deeply
    wanted = own_n3 + contrast * (powers[rows] - np.median(powers[deep], axis=0))
    if rng.random() < 0.5:  # in some sleepers, the fast bands fall as the slow waves grow
        depth = np.clip(wanted[:, 0] - own_n3[0], -2, 1)
        wanted[:, -2:] -= np.outer(depth, rng.uniform(0, 0.6, 2))
    if rng.random() < 0.7:  # quiet wake, which is much like N1: Fpz-Cz sees the eyes, C3 hardly
        light = np.isin(template.codes, (N1, R))
        drowsy = own_n3 + contrast * (powers[light].mean(axis=0) - np.median(powers[deep], axis=0))
        wanted[codes == W] += rng.uniform(0.4, 1) * (drowsy - wanted[codes == W])
    spectra = np.empty((EPOCHS, len(_HZ)), np.complex64)
    for code in np.unique(codes):
        here = codes == code
        if code == W and rng.random() < 0.35:
            spectra[here] = donor.stage(W, here.sum(), rng)
            continue
        shares = rng.dirichlet((0.4, 0.4))
        spectra[here] = sum(
            np.float32(share**0.5)
            * _steered(_material(code, here.sum(), donor, sleepers, rng), wanted[here], rng)
            for share in shares[shares > 0.1] / shares[shares > 0.1].sum()
        )
    signal = _with_events(_drifting(_with_alpha(spectra, codes, rng), rng), codes, rng)
    return _with_arousals(signal, donor, rng), codes


def _material(code, count, donor, sleepers, rng):
    """Spectra with the grain of this stage, at any level; now and then, with that of another."""
    choices = _MATERIALS[code if rng.random() > 0.08 else rng.integers(5)]
    kind, which = choices[rng.integers(len(choices))]
    if kind == "own":
        return donor.stage(which, count, rng)
    if kind == "thinned":
        return _thinned(donor.stage(N3, count, rng), rng.uniform(0.2, 1) * which, rng)
    if kind == "anyone's" and (having := [each for each in sleepers if each.has(which)]):
        return having[rng.integers(len(having))].stage(which, count, rng)
    return _noise(count, rng)


def _band_powers(spectra):
    return np.log((spectra.real**2 + spectra.imag**2) @ _IN_BAND.T + 1.0)


def _steered(spectra, wanted, rng):
    """Bring the run's band powers to those wanted, and each epoch's most of the way."""
    gaps = (wanted - _band_powers(spectra)).astype(np.float32)
    usual = np.median(gaps, axis=0)
    gaps = usual + np.float32(rng.uniform(0.5, 1)) * (gaps - usual)
    return spectra * np.exp(gaps @ _BAND_TO_BIN / 2)


def _wander(shape, steps, rng):
    """Noise of SD 1 that changes over about so many steps of the last axis."""
    smooth = ndimage.gaussian_filter1d(rng.standard_normal(shape, np.float32), steps, mode="wrap")
    return smooth * np.float32((2 * np.pi**0.5 * steps) ** 0.5)


def _thinned(spectra, kept_share, rng):
    """Quieten all but some of the slow waves. Those that are left pass for K-complexes."""
    slow = fft.irfft(spectra / (1 + (_HZ / rng.uniform(2, 4)) ** 4).astype(np.float32))
    bursts = _wander((len(spectra), 31), rng.uniform(0.5, 1.5), rng)
    is_cut = bursts < np.quantile(bursts, 1 - kept_share)
    cut = (is_cut * rng.uniform(0.45, 0.85)).astype(np.float32) @ _SECOND_TO_SAMPLE
    return spectra - fft.rfft(slow * cut)


def _noise(count, rng):
    """A background with a hump of theta or alpha, which waxes and wanes."""
    hump = rng.uniform(0, 1.2) * np.exp(-(((_HZ - rng.uniform(4, 10)) / rng.uniform(1, 2.5)) ** 2))
    colour = ((1 + hump) / (1 + (_HZ / rng.uniform(0.5, 2)) ** 2) ** 0.45).astype(np.float32)
    white = rng.standard_normal((count, SAMPLES), np.float32)
    white *= np.exp(_wander((count, 31), 0.7, rng) * rng.uniform(0, 0.25)) @ _SECOND_TO_SAMPLE
    return fft.rfft(white) * colour * 100


def _with_alpha(spectra, codes, rng):
    """Add one sleeper's alpha rhythm, which comes and goes in wake, and breaks up in N1."""
    band = np.exp(-(((_HZ - rng.uniform(8, 11.5)) / rng.uniform(0.5, 1.3)) ** 2)).astype(np.float32)
    rows = np.flatnonzero(codes <= N1)
    if not rows.size or rng.random() < 0.25:
        return spectra
    level = np.median(np.abs(spectra[rows]) @ band / band.sum()) * rng.uniform(0.7, 4)
    alpha = fft.irfft(fft.rfft(rng.standard_normal((len(rows), SAMPLES), np.float32)) * band)
    is_on = _wander((len(rows), 31), 2, rng) > np.where(codes[rows] == W, -0.7, 1.1)[:, None]
    spectra[rows] += fft.rfft(alpha * (is_on @ _SECOND_TO_SAMPLE)) * (level / SAMPLES**0.5)
    return spectra


def _drifting(spectra, rng):
    """Return the signal, with a slowly changing gain in each band."""
    gains = _wander((len(_IN_BAND), len(spectra)), rng.uniform(2, 12), rng).T * rng.uniform(0, 0.18)
    return fft.irfft(spectra * np.exp(gains.astype(np.float32) @ _BAND_TO_BIN))


def _add(signal, rates, waves_of, rng):
    """Add waves of 3 s at random, at so many an epoch."""
    rows = np.repeat(np.arange(len(signal)), rng.poisson(rates))
    starts = rng.integers(SAMPLES - len(_EVENT_S), size=len(rows))
    for row, start, wave in zip(rows, starts, waves_of(len(rows)), strict=True):
        signal[row, start : start + len(wave)] += wave


def _spindles(count, hz, size_uv, rng):
    hz, width_s = rng.normal(hz, 0.45, (count, 1)), rng.uniform(0.2, 0.55, (count, 1))
    sizes_uv = size_uv * rng.lognormal(0, 0.3, (count, 1))
    return sizes_uv * np.exp(-((_EVENT_S / width_s) ** 2)) * np.sin(2 * np.pi * hz * _EVENT_S)


def _k_complexes(count, size_uv, rng):
    """A trough, with a small peak before it and a broad one after."""

    def bump(at_s, width_s):
        return np.exp(-(((_EVENT_S * pace - at_s) / width_s) ** 2))

    pace = rng.uniform(0.7, 1.4, (count, 1))
    before, after = rng.uniform(0, 0.3, (count, 1)), rng.uniform(0.35, 0.8, (count, 1))
    shapes = before * bump(-0.55, 0.09) - bump(-0.2, 0.17) + after * bump(0.25, 0.27)
    return size_uv * rng.lognormal(0, 0.3, (count, 1)) * shapes


def _with_events(signal, codes, rng):
    """Add one sleeper's spindles and K-complexes."""
    sigma = np.abs(fft.rfft(signal)[:, (_HZ > 11) & (_HZ < 16)]) ** 2
    sigma_uv = np.median(2 * sigma.sum(axis=1)) ** 0.5 / SAMPLES
    hz, size_uv = rng.uniform(11.8, 14.6), sigma_uv * rng.uniform(2, 6)
    rates = np.array([0, 0.05, 1, rng.uniform(0.15, 0.8), 0])[codes] * rng.uniform(0, 3.5)
    _add(signal, rates, lambda count: _spindles(count, hz, size_uv, rng), rng)
    k_uv = np.median(signal.std(axis=1)) * rng.uniform(2, 4.5)
    rates = (codes == N2) * rng.uniform(0, 0.9)
    _add(signal, rates, lambda count: _k_complexes(count, k_uv, rng), rng)
    return signal


def _with_arousals(signal, donor, rng):
    """Let a few epochs turn into wake for some seconds."""
    rows = np.flatnonzero(rng.random(len(signal)) < rng.uniform(0, 0.08))
    if rows.size:
        from_middle_s = np.abs(np.arange(31) - rng.uniform(0, 33, (len(rows), 1)))
        awake = (from_middle_s < rng.uniform(1, 8, (len(rows), 1))) @ _SECOND_TO_SAMPLE
        signal[rows] += awake * (fft.irfft(donor.stage(W, len(rows), rng)) - signal[rows])
    return signal


def with_noise(signal, rng):
    """Add what some amplifiers and mastoids do: hiss, muscle tone and the heartbeat."""
    size_uv = np.median(signal.std(axis=1))
    if rng.random() < 0.25:
        hiss_uv = np.float32(size_uv * rng.uniform(0.02, 0.15))
        signal = signal + hiss_uv * rng.standard_normal(signal.shape, np.float32)
    if rng.random() < 0.25:  # which changes as the sleeper turns over, in any stage
        turns = np.cumsum(rng.random(len(signal)) < 0.04)
        tone_uv = size_uv * rng.lognormal(-3, 0.9, (turns[-1] + 1, 1)).astype(np.float32)
        white = rng.standard_normal((len(signal), SAMPLES + 1), np.float32)
        signal = signal + tone_uv[turns] * np.diff(white)
    if rng.random() < 0.2:
        gaps = rng.normal(rng.uniform(80, 120), 4, signal.size // 70)
        beats = np.cumsum(gaps).astype(int)
        beats = beats[beats < signal.size - 5]
        spike_uv = size_uv * rng.uniform(0.2, 1) * np.array([-0.15, 0.4, 1, 0.3, -0.3])
        signal = signal.copy()
        signal.ravel()[beats[:, None] + np.arange(5)] += spike_uv
    return signal


def with_responses(signal, is_asleep, rng):
    """Add what sounds evoke, in on and off blocks: a K-complex, and often a spindle after it."""
    size_uv, hz = rng.uniform(60, 150), rng.uniform(12, 14.5)

    def responses(count):
        spindles = np.roll(_spindles(count, hz, size_uv * rng.uniform(0, 0.12), rng), 50, axis=1)
        return _k_complexes(count, size_uv, rng) + spindles

    is_on = _wander(len(signal), rng.uniform(1, 8), rng) > -0.5
    signal = signal.copy()
    _add(signal, is_on * is_asleep * rng.uniform(0.5, 3), responses, rng)
    return signal
