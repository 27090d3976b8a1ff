"""What a released version stored must open in every later one. Never regenerate these files."""

import shutil
from pathlib import Path

import pytest

from closedloop import Settings, load_settings, read_session, score
from closedloop.analysis.report.pages import report_night
from closedloop.audio.bank import catalogue_of
from closedloop.formats.dataset import open_dataset
from closedloop.formats.study import Study
from closedloop.live.plan import Plan, plan_warnings, tonight
from closedloop.staging.choose import find_model
from tests.rigs.studies import command, run


@pytest.fixture
def v1(tmp_path):
    return shutil.copytree(Path(__file__).with_name("v1"), tmp_path / "v1")


def test_a_study_and_its_session(v1):
    study = Study(v1 / "study")
    assert [study.state("P01", night) for night in (1, 2)] == ["done", "new"]
    study.unblind()
    night = report_night(*study.folders("P01", 1))
    assert night.identity.condition == "stim"
    assert night.phases_deg == pytest.approx([90], abs=10)


def test_a_config_a_model_and_a_data_set(v1):
    settings = load_settings(v1 / "config.toml", [f"staging.model={v1 / 'model'}"])
    assert [epoch.stage for epoch in score(v1 / "study" / "night", settings)] == ["N3"]
    epochs = open_dataset(v1 / "dataset")[0].load()
    assert (epochs.numbers.tolist(), epochs.codes.tolist()) == ([4], [3])


def test_version_2_of_a_study_and_a_session(tmp_path):
    v2 = shutil.copytree(Path(__file__).with_name("v2"), tmp_path / "v2")
    study = Study(v2 / "study")
    assert [study.state("P01", night) for night in study.nights] == ["new", "new", "done", "new"]
    study.unblind()
    night = report_night(*study.folders("P01", 3))
    assert (night.stage_source, night.measures["N2_min"]) == ("the hypnogram expert.tsv", 0.5)
    assert [(t.kind, t.rank, t.level_db) for t in night.session.trials[:2]] == [
        ("soft", 1, -48),
        ("soft", 2, -48),
    ]
    assert load_settings(v2 / "config.toml").protocol == night.session.settings.protocol


@pytest.mark.parametrize(("sound", "count"), [("knock.wav", 1), ("hann-1s.wav", 0)])
def test_a_study_under_way_is_told_of_a_sound_that_is_now_louder(
    v1, cases_dir, monkeypatch, sound, count
):
    cue = f"protocol.trials=[{{sounds='{cases_dir / 'sounds' / sound}'}}]"
    damaged = shutil.copytree(v1 / "study" / "night", v1 / "study" / "damaged")
    (damaged / "stages.tsv").unlink()
    folders = [damaged, *Study(v1 / "study").all_folders()]
    monkeypatch.setattr(Study, "all_folders", lambda study: folders)
    plan = Plan(
        load_settings(overrides=[cue, "staging.model=default-1"]),
        v1 / "out",
        None,
        v1 / "study",
        "P01",
        2,
    )
    unlike, *louder = plan_warnings(plan)
    assert unlike.startswith("Tonight differs from P01's night 1")
    assert ["knock.wav (by up to 10." in text for text in louder] == [True] * count


def test_version_3_of_a_session():
    done = read_session(Path(__file__).with_name("v3") / "night")
    assert [row["status"] for row in done.rows("on")] == ["delivered", "mistimed"]
    assert [round(trial.duration_s, 1) for trial in done.begun] == [0.5, 0.2]
    assert (len(done.trials), done.rows("on")[1]["detail"]) == (1, "cut short")
    assert [row["status"] for row in done.rows("masking", "pulse")] == ["on", "missing", "off"]


@pytest.mark.realtime
@pytest.mark.parametrize(("version", "night"), [("v1", 1), ("v2", 3), ("v3", 1)])
def test_a_study_is_resumed_with_its_own_settings_and_reported(tmp_path, version, night):
    study = shutil.copytree(Path(__file__).with_name(version) / "study", tmp_path / "study")
    first = read_session(*Study(study).folders("P01", night)).settings
    second = run(study, "P01", night, "--resume").settings
    for section in ("channels", "staging", "gate", "detector", "stimulus", "schedule"):
        assert getattr(second, section) == getattr(first, section)
    assert second.staging.model == "default-1"
    assert second.protocol.train == first.protocol.train
    assert command("study", "unblind", study, "--yes") == command("report", study) == 0
    assert "resumed: 2 parts" in (study / "comparison.html").read_text(encoding="utf-8")


def test_version_3_of_a_study(tmp_path):
    study = Study(shutil.copytree(Path(__file__).with_name("v3") / "study", tmp_path / "study"))
    assert [amendment.reason for amendment in study.amendments()] == ["Two were woken"]
    assert (study.plan(1).values["protocol.on"], study.exclusion("P02").reason) == (3, "Withdrew")
    settings = tonight(Plan(Settings(), None, None, study.folder, "P01", 2)).settings
    assert (settings.protocol.on, settings.detector.threshold_uv) == (4, -80)
    assert (settings.stimulus.level_db, settings.staging.n3_bias) == (-33, -0.5)
    assert settings.staging.model == "default-1"
    assert list(catalogue_of(settings).durations_s) == ["cue.wav"]


def test_default_1_is_the_stager_that_was_released():
    then = read_session(Path(__file__).with_name("v3") / "study" / "P01-1").about["model"]
    assert find_model("default-1").sha256 == then["sha256"] != find_model("default").sha256


@pytest.mark.parametrize(("model", "is_told"), [("default", True), ("default-1", False)])
def test_a_study_with_no_plan_is_told_that_the_default_stager_is_another(v1, model, is_told):
    settings = load_settings(overrides=[f"staging.model={model}"])
    warnings = plan_warnings(Plan(settings, v1 / "out", None, v1 / "study", "P01", 2))
    assert ('staging.model: "default-1" → "default"' in "".join(warnings)) == is_told
    newcomer = plan_warnings(Plan(settings, v1 / "out", None, v1 / "study", "P02", 1))
    assert ('were staged by "default-1"' in "".join(newcomer)) == is_told


@pytest.mark.realtime
def test_a_bias_that_acted_against_all_stages_is_told_from_todays(tmp_path):
    study = shutil.copytree(Path(__file__).with_name("v3") / "study", tmp_path / "study")
    warnings = plan_warnings(Plan(Settings(), tmp_path / "out", None, study, "P01", 2))
    assert "now acts against N2 alone" in "".join(warnings)
    folders = study / "P01-1", run(study, "P01", 2).folder
    assert command("study", "unblind", study, "--yes") == command("report", study) == 0
    assert "except in P01-1: against all" in (study / "comparison.html").read_text(encoding="utf-8")
    for folder, is_older in zip(folders, (True, False), strict=True):
        assert command("report", folder) == 0
        page = (folder / "report.html").read_text(encoding="utf-8")
        assert ("log odds of N3 against N2" in page) != is_older
