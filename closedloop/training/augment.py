"""Make a stretch of a night look as if it came from another head, amplifier or session."""

from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Floats, Ints
from closedloop.stages import stage_code
from closedloop.staging.features import (
    ENTROPIES,
    FOURIER_BANDS_HZ,
    POWERS,
    WAVELET_BANDS_HZ,
)

_BANDS_HZ = np.array(WAVELET_BANDS_HZ + FOURIER_BANDS_HZ)
_WIDTH_HZ = _BANDS_HZ[:, 1] - _BANDS_HZ[:, 0]
_CENTRE_HZ = np.sqrt(_BANDS_HZ.prod(axis=1))
_OCTAVES = np.log2(_CENTRE_HZ / 5)
_KNOTS = np.arange(-3.0, 4.0)
_BUMPS = np.exp(-((_OCTAVES[:, None] - _KNOTS) ** 2))
_FAST_WAVELETS = slice(4, 6)
_SPIKE_ENTROPY_DROP = np.array([0.8, 1.5])
_W, _N3 = stage_code("W"), stage_code("N3")


@dataclass(frozen=True)
class Augmentation:
    """An `sd` is a standard deviation of ln(power); a `share` is a share of the stretches."""

    gain_sd: float = 0.75
    tilt_sd_per_octave: float = 0.05
    ripple_sd: float = 0.09
    entropy_sd: float = 0.03
    heartbeat_share: float = 0.3
    high_pass_share: float = 0.4
    low_pass_share: float = 0.4
    noise_share: float = 0.15
    restless_share: float = 0.15
    no_entropy_share: float = 0.08
    short_share: float = 0.75
    jump_share: float = 0.4
    deep_start_share: float = 0.4


def pick_epochs(codes: Ints, how: Augmentation, rng: np.random.Generator) -> Ints:
    """Choose the epochs of one session: it may start anywhere, and may jump."""
    count = len(codes)
    if rng.random() >= how.short_share:
        return np.arange(rng.integers(count) if rng.random() < 0.4 else 0, count)

    def run(stage: int | None) -> Ints:
        starts = np.flatnonzero(codes == stage)
        start = rng.choice(starts) if starts.size else rng.integers(count)
        return np.arange(start, min(start + rng.geometric(1 / 20), count))

    if rng.random() >= how.jump_share:
        if rng.random() >= how.deep_start_share:
            return run(None)
        # With nothing but N3 behind it, the baseline makes deep sleep look ordinary.
        deep = np.flatnonzero(codes == _N3)
        return (
            np.roll(deep, -rng.integers(count))[: rng.geometric(1 / 40)] if deep.size else run(None)
        )
    # Real sleep never leaps from wake to N3, but a spliced or interrupted recording does.
    return np.concatenate([run(_W), run(_N3), run(None)])


def distort(features: Floats, codes: Ints, how: Augmentation, rng: np.random.Generator) -> Floats:
    """Return the features as one random amplifier and montage would have given them."""
    features = features.copy()
    powers = features[:, POWERS]
    if rng.random() < how.noise_share:
        density = np.log(rng.uniform(0.01, 0.15))  # µV²/Hz
        powers[:] = np.log(np.exp(powers) + np.exp(density) * _WIDTH_HZ)
    if rng.random() < how.restless_share:
        # Sweat and eye movements: slow waves in wake, with no change in the fast bands.
        awake = np.flatnonzero((codes == _W) & (rng.random(len(codes)) < rng.random()))
        slow_uv2 = np.exp(rng.normal(5.5, 1.2, (len(awake), 1)))
        shape = np.minimum(_CENTRE_HZ[0] / _CENTRE_HZ, 1) ** rng.uniform(2, 5)
        powers[awake] = np.log(np.exp(powers[awake]) + slow_uv2 * shape)
    response = (
        rng.normal(0, how.gain_sd)
        + rng.normal(0, how.tilt_sd_per_octave) * _OCTAVES
        + _BUMPS @ rng.normal(0, how.ripple_sd, len(_KNOTS))
    )
    if rng.random() < how.high_pass_share:
        response -= np.log1p((rng.uniform(0.1, 0.6) / _CENTRE_HZ) ** 2)
    if rng.random() < how.low_pass_share:
        response -= np.log1p((_CENTRE_HZ / rng.uniform(28, 45)) ** rng.choice([2, 4, 8]))
    powers += response
    features[:, ENTROPIES] += rng.normal(0, how.entropy_sd, len(WAVELET_BANDS_HZ))
    if rng.random() < how.heartbeat_share:
        # A mastoid reference picks up the ECG, whose spikes stand out of quiet fast bands.
        fast = powers[:, _FAST_WAVELETS]
        spikes_uv2 = np.exp(np.median(fast, axis=0) + rng.normal(-1.5, 1.0))
        share = spikes_uv2 / (spikes_uv2 + np.exp(fast))
        features[:, ENTROPIES][:, _FAST_WAVELETS] -= share * _SPIKE_ENTROPY_DROP
    if rng.random() < how.no_entropy_share:
        features[:, ENTROPIES] = np.nan
    return features
