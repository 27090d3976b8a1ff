import numpy as np
import pytest
import torch

from closedloop.staging.published import morlet, multitaper
from closedloop.staging.published.classical import smoothed
from closedloop.staging.published.networks import build_network
from closedloop.training.published.autoencoder import balanced_sample, sparsity_penalty
from closedloop.training.published.neural import SIZES

TIMES_S = np.arange(3000) / 100
NOISE = np.random.default_rng(0).normal(0, 10, (2, 6, 3000))


def sine(hz, uv=50):
    return uv * np.sin(2 * np.pi * hz * TIMES_S)


def test_feature_counts_are_the_papers():
    assert multitaper.expert_features(NOISE, with_entropy=True).shape == (2, 102)  # Sun, Table 2
    assert multitaper.expert_features(NOISE).shape == (2, 96)  # Biswal, Table 2
    assert multitaper.expert_features(NOISE[:, :1]).shape == (2, 30)
    assert multitaper.spectrogram(NOISE).shape[2] == 29
    assert len(morlet.WAVELETS) == 21  # Tsinalis, Table 3
    assert morlet.morlet_features(NOISE[:, 0]).shape == (2, 21 + 1 + 231 + 11 + 210 + 50)


def test_patanaiks_two_blocks_have_the_papers_weight_counts():
    network = build_network("patanaik", SIZES["patanaik"])
    first, second = (sum(p.numel() for p in b.parameters()) for b in network.children())
    assert first == pytest.approx(177_669, rel=0.005)
    assert second == 445


def test_time_features_of_known_signals():
    assert multitaper.line_length(sine(1)) == pytest.approx(4 * 50 / 100, rel=0.01)
    assert multitaper.kurtosis(sine(3)) == pytest.approx(-1.5)
    assert multitaper.kurtosis(NOISE[0, 0]) == pytest.approx(0, abs=0.3)
    # Two Gaussian values lie within 0.2 SD of each other with probability erf(0.1).
    assert multitaper.sample_entropy(NOISE[0, 0]) == pytest.approx(-np.log(0.11246), abs=0.06)
    assert multitaper.sample_entropy(np.tile([0.0, 1, 2], 1000)) == pytest.approx(0, abs=0.01)


def test_spectral_features_of_known_signals():
    eeg = (sine(2, 40) + sine(10, 20))[None, None]
    power = multitaper.spectrogram(eeg).mean(axis=2).sum() * multitaper.BINS_HZ[1]
    assert power == pytest.approx((40**2 + 20**2) / 2, rel=0.01)
    delta, _, alpha, _, delta_to_alpha, _ = multitaper.spectral_features(eeg)[0, 2:24:4]
    assert (delta, alpha, delta_to_alpha) == pytest.approx((0.8, 0.2, 4), rel=0.02)


def test_suns_artefact_rules():
    epochs = np.tile(NOISE[:1, :1] + sine(1, 150), (5, 1, 1))
    epochs[1, 0, 100] = 600
    epochs[2, 0, 1000:1600] = 0
    epochs[3, 0] += sine(40, 300)
    epochs[4, 0, 1000:1400] = 0
    assert multitaper.is_artefact(epochs).tolist() == [False, True, True, True, False]


def test_morlet_features_of_a_sine():
    features = morlet.morlet_features(sine(10)[None])[0]
    assert morlet.WAVELETS[features[:21].argmax()] == (10, 10)
    assert np.exp(features[[11, 21]]) == pytest.approx((50**2, 50**2 / 2), rel=0.02)
    lags = np.arange(1, 51) / 100
    np.testing.assert_allclose(features[-50:], np.cos(2 * np.pi * 10 * lags) ** 2, atol=0.04)


def test_the_hmm_smooths_a_blip_and_live_uses_no_later_epoch():
    sticky = {"transition": 0.95 * np.eye(5) + 0.01, "emission": 0.7 * np.eye(5) + 0.06}
    arrays, said = sticky | {"prior": np.full(5, 0.2)}, np.array([3, 3, 3, 0, 3, 3, 0, 0, 0])
    assert smoothed(arrays, said, live=False).argmax(axis=1).tolist() == [3] * 6 + [0] * 3
    np.testing.assert_allclose(smoothed(arrays, said, True)[:5], smoothed(arrays, said[:5], True))


def test_the_autoencoders_sample_is_balanced_and_their_penalty_is_zero_at_rho():
    codes = torch.tensor([0] * 900 + [3] * 70 + [4] * 200)
    assert codes[balanced_sample(codes, 400)].bincount().tolist() == [70, 0, 0, 70, 70]
    assert sparsity_penalty(torch.full((9, 4), 0.2)) == pytest.approx(0, abs=1e-6)
    assert sparsity_penalty(torch.full((9, 1), 0.5)) == pytest.approx(0.1927, abs=1e-3)
