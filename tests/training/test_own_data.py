import json
import shutil

import edfio
import numpy as np
import pytest
from pyarrow import parquet

from closedloop import UserError, load_settings, score
from closedloop.cli.main import main
from closedloop.formats.dataset import open_dataset
from closedloop.staging import metrics
from closedloop.staging.choose import find_model
from closedloop.staging.store import load_model
from closedloop.training.nights import Night
from closedloop.training.pairing import find_pairs
from closedloop.training.realign import realigned
from tests.rigs.signals import slow_waves, write_edf


def run(*arguments):
    return main([str(argument) for argument in arguments])


def test_recordings_pair_with_their_hypnograms_and_subjects(tmp_path):
    names = {
        "SC4001E0-PSG.edf": ("SC4001EC-Hypnogram.edf", "SC400"),
        "SC4002E0-PSG.edf": ("SC4002EH-Hypnogram.edf", "SC400"),
        "sub-7_task-a_eeg.edf": ("sub-7_task-a_events.tsv", "sub-7"),
        "edfs/shhs1-1.edf": ("xml/shhs1-1-nsrr.xml", "shhs1-1"),
        "edfs/shhs1-11.EDF": ("edfs/shhs1-11.edf.XML", "shhs1-11"),
        "P01_night2.bdf": ("p01_night2.txt", "P01"),
    }
    for name in [*names, *(hypnogram for hypnogram, _ in names.values())]:
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    found = {p.recording: (p.hypnograms, p.subject) for p in find_pairs(tmp_path)}
    assert found == {tmp_path / r: ((tmp_path / h,), s) for r, (h, s) in names.items()}


def test_prepare_drops_and_trims_without_shifting_and_goes_on_past_a_bad_file(tmp_path, capsys):
    stages = ["W"] * 4 + ["1", "?", "4", "3", "R"] + ["W"] * 3
    data = np.hstack([slow_waves(30, 100, uv=10 * (i + 1), channels=1) for i in range(12)])
    write_edf(tmp_path / "SC4001E0-PSG.edf", data, 100, ["EEG Fpz-Cz"])
    notes = [edfio.EdfAnnotation(30 * i, 30, f"Sleep stage {s}") for i, s in enumerate(stages)]
    edfio.Edf([], annotations=notes).write(tmp_path / "SC4001EC-Hypnogram.edf")
    (tmp_path / "bad.edf").write_text("nonsense")
    assert run("prepare", tmp_path, "--out", tmp_path / "set", "--wake-min", 1) == 2
    assert "bad" in capsys.readouterr().err
    (entry,) = open_dataset(tmp_path / "set")
    epochs = entry.load()
    assert epochs.numbers.tolist() == [2, 3, 4, 6, 7, 8, 9, 10]
    assert epochs.codes.tolist() == [0, 0, 1, 3, 3, 4, 0, 0]
    sizes = np.sqrt(2) * epochs.eeg_uv[:, 0].std(axis=1)
    np.testing.assert_allclose(sizes, 10 * (epochs.numbers + 1), atol=1)


@pytest.mark.parametrize("start", [[], ["--from", "default"], ["--from", "default-1"]])
def test_a_trained_model_is_tested_on_other_subjects_and_runs(
    dataset, data_dir, tmp_path, capsys, start
):
    model = tmp_path / "model"
    assert run("train", dataset, "--out", model, *start) == 0
    assert "fewer than 200 epochs of N1" in (model / "README.md").read_text(encoding="utf-8")
    assert run("evaluate", dataset, "--model", model, "--out", tmp_path / "e.json") == 0
    result = json.loads((tmp_path / "e.json").read_text(encoding="utf-8"))
    assert not set(result["subjects"]) & set(load_model(model).about["subjects"])
    value, low, high = result["scores"]["accuracy"]
    assert 0.5 < low <= value <= high
    assert result["review"][-1]["flagged"] > result["review"][0]["flagged"] == 0
    assert run("train", dataset, "--out", model) == 2

    settings = load_settings(overrides=[f"staging.model={model}"])
    assert "N3" in {epoch.stage for epoch in score(data_dir / "ucddb" / "ucddb025.edf", settings)}
    other = write_edf(tmp_path / "a.edf", slow_waves(60, channels=1), labels=["C4-M1"])
    with pytest.raises(UserError, match=r"as the model was trained.*C3-M2"):
        score(other, settings)


def test_evaluate_applies_the_bias_and_says_so(dataset, tmp_path, capsys):
    def confusion(bias):
        out = tmp_path / f"{bias}.json"
        flags = "--include-trained", "--set", f"staging.n3_bias={bias}", "--out", out
        assert run("evaluate", dataset, *flags) == 0
        result = json.loads(out.read_text(encoding="utf-8"))
        assert result["n3_bias"] == bias
        return np.array(result["confusion"])

    plain, strict = confusion(0), confusion(-8)
    assert "with staging.n3_bias = -8" in capsys.readouterr().out
    assert strict[:, 3].sum() < plain[:, 3].sum()
    assert (strict[:, [0, 1, 4]] == plain[:, [0, 1, 4]]).all()


def test_one_subject_is_too_few(dataset, tmp_path, capsys):
    shutil.copy(next(dataset.glob("*.parquet")), tmp_path)
    assert run("train", tmp_path, "--out", tmp_path / "model") == 2
    assert "two subjects" in capsys.readouterr().err


def test_class_balanced_scores_are_those_of_tsinalis_table_5():
    table = [  # in our order: W, N1, N2, N3, R
        [2744, 441, 34, 23, 138, 0],
        [472, 1654, 262, 8, 366, 0],
        [621, 1270, 13696, 1231, 760, 0],
        [143, 7, 469, 4966, 6, 0],
        [308, 899, 340, 0, 6164, 0],
    ]
    scores = metrics.class_balanced(np.array(table))
    assert scores["F1"].mean() == pytest.approx(0.84, abs=0.01)
    assert scores["accuracy"].mean() == pytest.approx(0.86, abs=0.01)
    assert scores["sensitivity"].min() == pytest.approx(0.60, abs=0.01)


def test_labels_that_slipped_are_put_back():
    truth = np.repeat(np.random.default_rng(0).permutation(np.arange(100) % 5), 4)
    slipped = np.append(np.delete(truth, [101, 102]), truth[-2:])
    mended = realigned(Night("a", np.zeros((400, 17)), slipped), np.eye(5)[truth])
    assert np.mean(mended.codes == truth) > 0.99 > np.mean(slipped == truth)


def test_fine_tuning_the_default_teaches_both_of_its_networks(dataset, tmp_path):
    """The lab here calls wake REM, so that there is something to learn."""
    (other := tmp_path / "other").mkdir()
    for path in dataset.glob("*.parquet"):
        table = parquet.read_table(path)
        stages = [{"W": "R"}.get(stage, stage) for stage in table["stage"].to_pylist()]
        column = table.schema.get_field_index("stage")
        parquet.write_table(table.set_column(column, "stage", [stages]), other / path.name)
    assert run("train", other, "--out", tmp_path / "model", "--from", "default") == 0
    before, after = find_model("default").arrays, load_model(tmp_path / "model").arrays
    assert before.keys() == after.keys()
    for name in ("live.weight", "pupil.live.weight"):
        assert not np.array_equal(before[name], after[name])
