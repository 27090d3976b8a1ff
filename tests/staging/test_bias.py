import numpy as np
import pytest

from closedloop import load_settings, score, simulate
from closedloop.formats.study import Study
from closedloop.live.setup.checklist import load_models
from closedloop.live.setup.recipe import Recipe
from closedloop.owners import BIAS, BIAS_MODEL
from closedloop.staging.base import StageEstimate
from closedloop.staging.choose import find_model
from tests.rigs.signals import slow_waves, write_edf
from tests.rigs.studies import make_study, run, sets

RELEASED = "sha256:067938d45f12"
ANSWERS = np.random.default_rng(0).dirichlet(np.ones(5), 500)


def test_the_bias_is_added_to_the_log_odds_of_n3_against_n2():
    estimate = StageEstimate.of(0, [0.1, 0.05, 0.32, 0.48, 0.05], np.log(1 / 6))
    assert estimate.stage == "N2"
    assert estimate.probabilities == pytest.approx((0.1, 0.05, 0.64, 0.16, 0.05))
    assert estimate.confidence == pytest.approx(3)


@pytest.mark.parametrize("bias", [-10, -2, 2, 10])
def test_the_bias_moves_no_other_line(bias):
    for answer in [*ANSWERS, np.eye(5)[0]]:
        plain, biased = StageEstimate.of(0, answer), StageEstimate.of(0, answer, bias)
        assert [biased.probabilities[i] for i in (0, 1, 4)] == pytest.approx(answer[[0, 1, 4]])
        assert sum(biased.probabilities) == pytest.approx(1)
        assert biased.confidence >= 0
        if plain.stage in ("N2", "N3"):
            assert biased.stage in ("N2", "N3")
        else:
            assert (biased.stage, biased.confidence) == (plain.stage, plain.confidence)


@pytest.mark.parametrize(
    ("model", "bias", "fitted_for", "warning"),
    [
        ("default", -1, RELEASED, f"was fitted for the stager {RELEASED}"),
        ("patanaik", -1, RELEASED, f"was fitted for the stager {RELEASED}"),
        ("default", -1, "", 'may have been fitted for "default-1"'),
        ("default", 0, RELEASED, None),
        ("default-1", -1, RELEASED, None),
        ("default-1", -1, "", None),
    ],
)
def test_a_bias_of_another_stager_is_warned_of(tmp_path, caplog, model, bias, fitted_for, warning):
    own = f"model={model}", f"n3_bias={bias}", f'n3_bias_model="{fitted_for}"'
    settings = load_settings(overrides=[f"staging.{text}" for text in own])
    recording = write_edf(tmp_path / "a.edf", slow_waves(60))
    score(recording, settings)
    simulate(recording, tmp_path / "out", settings)
    told = [text for text in caplog.messages if "n3_bias" in text]
    finding = load_models(settings)[1]
    assert told == ([finding.text] * 2 if warning else [])
    assert (warning or "stager") in finding.text


@pytest.mark.realtime
def test_a_participants_bias_keeps_its_stager_and_the_next_nights_log_warns(tmp_path):
    study = make_study(tmp_path / "study", *sets("gate.stable_s=1"))
    run(study, "P01", 1, *sets("staging.n3_bias=-1", f"staging.n3_bias_model={RELEASED}"))
    log = (run(study, "P01", 2).folder / "session.log").read_text(encoding="utf-8")
    assert f"fitted for the stager {RELEASED}" in log
    assert find_model("default").sha256[:12] in log


@pytest.mark.realtime
def test_a_tuned_config_replaces_all_of_a_participants_tuning(tmp_path):
    study = make_study(tmp_path / "study", "--nights-each", 2, *sets("gate.stable_s=1"))
    run(study, "P01", 1, *sets("staging.n3_bias=0.8", "staging.n3_bias_model=default"))
    (config := tmp_path / "tuned.toml").write_text("[staging]\nn3_bias = -1.9")
    staging = run(study, "P01", 2, "--config", config).settings.staging
    assert (staging.n3_bias, staging.n3_bias_model) == (-1.9, "")
    config.write_text("[staging]\nn3_bias = 0.0\n[detector]\ndelay_ms = 500.0")
    assert run(study, "P01", 3, "--config", config).settings.staging.n3_bias == 0


def test_a_bias_loaded_in_the_window_does_not_take_another_ones_stager(tmp_path):
    lab = load_settings(overrides=["staging.n3_bias=0.8", "staging.n3_bias_model=default"])
    (config := tmp_path / "tuned.toml").write_text("[staging]\nn3_bias = -1.9")
    assert Recipe(lab).tuned_by(config).settings().staging.n3_bias_model == ""


def test_a_plan_fixes_a_bias_and_its_stager_together(tmp_path):
    for bias, untunable in (((), set()), (("staging.n3_bias=1",), {BIAS, BIAS_MODEL})):
        flags = sets("staging.n3_bias_model=default", *bias)
        assert Study(make_study(tmp_path / str(len(bias)), *flags)).plan().untunable == untunable
