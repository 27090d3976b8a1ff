import runpy
import subprocess
import sys

import numpy as np
import pytest

from closedloop import load_settings, score
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.staging.base import Window, stage_epochs
from closedloop.staging.choose import find_model, make_stager
from closedloop.staging.features import extract_both, is_usable
from closedloop.staging.network import network_of, predict, pupil_of
from closedloop.staging.store import load_model
from tests.rigs.data import ROOT
from tests.rigs.nights import real_n3, with_k_complexes

EPOCH = 30 * 128
RECIPE = ROOT / "models" / "pair"


@pytest.fixture
def night(data_dir):
    """Epochs of signal, and the expert's codes."""
    path = data_dir / "ucddb" / "ucddb018.edf"
    codes = read_hypnogram(path.with_suffix(".hypnogram.tsv")).epochs()
    return open_recording(path).read(0, len(codes) * EPOCH).reshape(-1, EPOCH), codes


def stager(model="default"):
    return make_stager(load_settings(overrides=[f"staging.model={model}"]).staging)


def staged(epochs_uv, model="default", live=True):
    windows = [Window(30 * (i + 1), 128, uv[None], uv[None, :0]) for i, uv in enumerate(epochs_uv)]
    return stage_epochs(stager(model), windows, live)


def by_pupil(epochs_uv, live=True):
    features, spectrograms = extract_both(epochs_uv, 128)
    return predict(pupil_of(find_model("default")), spectrograms, is_usable(features), live=live)


@pytest.mark.parametrize("live", [True, False])
def test_the_default_joins_the_released_network_and_the_pupil_across_gaps(night, live):
    epochs_uv = night[0][300:360].copy()
    epochs_uv[[5, *range(20, 35)]] = 0
    released = network_of(find_model("default-1"))
    halves = (
        predict(released, extract_both(epochs_uv, 128)[0], live=live),
        by_pupil(epochs_uv, live),
    )
    answers = [np.full(5, np.nan) if p is None else p for p in staged(epochs_uv, live=live)]
    np.testing.assert_allclose(answers, 0.55 * halves[0] + 0.45 * halves[1], atol=1e-4)


def test_a_batch_of_seconds_is_staged_as_each_would_be(night):
    eeg_uv = np.stack([night[0][380:384].ravel(), night[0][10:14].ravel()])
    windows = [
        Window(end_s, 128, eeg_uv[:, (end_s - 30) * 128 : end_s * 128], eeg_uv[:0])
        for end_s in range(30, 120)
    ]
    singly, batched = stager(), stager()
    together = [p for i in (0, 30, 60) for p in batched.stage_many(windows[i : i + 30])]
    np.testing.assert_allclose(together, [singly.stage(w) for w in windows], atol=1e-4)


@pytest.mark.parametrize("gain", [0.5, 3])
def test_gain_hardly_matters_to_the_pupil(night, gain):
    epochs_uv = night[0][370:410]
    np.testing.assert_allclose(by_pupil(gain * epochs_uv), by_pupil(epochs_uv), atol=0.03)


def test_two_hours_of_n3_do_not_fade(night):
    epochs_uv, codes = night
    deep_uv = epochs_uv[codes == 3][20:60]
    before_uv = epochs_uv[: np.argmax(codes == 3)]
    chances = by_pupil(np.concatenate([before_uv, *[deep_uv] * 6]))[len(before_uv) :, 3]
    assert chances[-40:].mean() > 0.9 * chances[:40].mean() > 0.7


def test_a_long_start_in_an_unseen_sleepers_n3_stays_n3(data_dir):
    epochs_uv = np.tile(real_n3("021").reshape(-1, EPOCH), (2, 1))
    assert np.mean(np.argmax(staged(epochs_uv)[-100:], axis=1) == 3) > 0.9


def test_evoked_k_complexes_turn_less_n2_into_n3_than_for_the_released_stager(night):
    epochs_uv, codes = 2 * night[0], night[1]  # as large as a young sleeper's
    onsets_s = (30 * np.flatnonzero(codes == 2)[:, None] + (4, 13, 22)).ravel()
    heard_uv = with_k_complexes(epochs_uv.ravel(), 128, onsets_s).reshape(-1, EPOCH)

    def deepening(model):
        rises = np.subtract(staged(heard_uv, model), staged(epochs_uv, model))
        return rises[codes == 2, 3].mean()

    assert deepening("default") < deepening("default-1")


def test_cfs_is_scored_by_the_released_half(data_dir):
    path = next((data_dir / "cfs").glob("*.cfs"))
    new, old = (
        [e.probabilities for e in score(path, load_settings(overrides=[f"staging.model={name}"]))]
        for name in ("default", "default-1")
    )
    assert new == old != []


def test_the_teachers_answer_as_their_reference_does(data_dir):
    teacher_of = runpy.run_path(str(RECIPE / "teachers.py"))["Teacher"]
    reference = np.load(data_dir / "teacher" / "reference.npz")
    given = reference["input"].swapaxes(1, 2)[None].astype(np.float32)
    answer = teacher_of(data_dir / "teacher" / "without-mesa.safetensors")(given)
    np.testing.assert_allclose(answer[0], reference["without-mesa"], atol=1e-5)


def test_the_recipe_builds_a_pair_like_the_shipped_one_with_no_test_recording(data_dir, tmp_path):
    for name in ("ucddb", "sleep-edf", "teacher"):
        (tmp_path / name).symlink_to(data_dir / name)
    flags = tmp_path, "--steps", "2", "--out", tmp_path / "pair"
    subprocess.run([sys.executable, RECIPE / "recipe.py", *flags], check=True)
    built, shipped = load_model(tmp_path / "pair"), find_model("default")
    assert (built.kind, built.sizes, built.about) == (shipped.kind, shipped.sizes, shipped.about)
    assert not {"ucddb005", "ucddb011", "ucddb021", "ucddb027"} & {*built.about["subjects"]}


def test_a_calibration_tone_before_the_night_does_not_blind_the_pupil(night):
    epochs_uv, codes = night
    part = slice(np.argmax(codes == 3) - 10, np.argmax(codes == 3) + 70)
    tone_uv = np.tile(50 * np.sin(2 * np.pi * 10 * np.arange(EPOCH) / 128), (4, 1))
    answers = by_pupil(np.concatenate((tone_uv, epochs_uv[part])))[4:]
    assert answers[codes[part] == 3, 3].mean() > 0.75
