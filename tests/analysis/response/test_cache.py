"""A second run reuses what has not changed, and nothing that has."""

import json
from collections import Counter, defaultdict

import pytest

from closedloop.analysis.report import pages
from closedloop.analysis.response import readout
from closedloop.cli.main import main
from tests.rigs.written import answering, noise_uv, targets, written_night


@pytest.fixture
def run(tmp_path, monkeypatch):
    """Return how often a run read a night's EEG, and how often it wrote a night's page."""
    counts = Counter()

    def counted(module, name, instead=None):
        real = instead or getattr(module, name)
        monkeypatch.setattr(module, name, lambda *given: (counts.update([name]), real(*given))[1])

    counted(readout, "open_recording")
    counted(pages, "night_figures", lambda night: {})
    monkeypatch.setattr(pages, "group_figures", lambda result: {})
    monkeypatch.setattr(pages.plots, "store", lambda *_: defaultdict(str))
    for size, condition in enumerate(("sham", "stim")):
        eeg_uv = answering(noise_uv(120, channels=2), targets(12), size)
        labels = ("F3-M2", "C3-M2")
        written_night(tmp_path / condition, eeg_uv, targets(12), labels=labels, condition=condition)

    def run(*arguments):
        counts.clear()
        assert main(["report", *map(str, arguments or [tmp_path])]) == 0
        return counts["open_recording"], counts["night_figures"]

    assert run() == (2, 2)
    return run


def told(folder):
    return json.loads((folder / "comparison.json").read_text(encoding="utf-8"))


def test_a_second_run_gives_the_same_and_reads_no_eeg(run, tmp_path):
    first = told(tmp_path)
    assert run() == (0, 0)
    assert told(tmp_path) == first
    (tmp_path / "stim" / "report.html").unlink()
    assert run() == (0, 1)
    for path in (tmp_path / "stim" / "report-cache").iterdir():
        path.write_bytes(path.read_bytes()[:200])
    assert run() == (1, 1)
    assert told(tmp_path) == first


def test_other_samples_or_other_stages_are_seen(run, tmp_path):
    (tmp_path / "stim" / "eeg.eeg").write_bytes((tmp_path / "sham" / "eeg.eeg").read_bytes())
    assert run() == (1, 1)
    assert told(tmp_path)["stim_less_sham"]["on_evoked_uv"]["value"] == 0
    (tmp_path / "anna.txt").write_text("N2\nN2\nN3\nN3\n")
    run(tmp_path / "stim", "--hypnogram", tmp_path / "anna.txt", "--out", tmp_path / "elsewhere")
    assert run() == (0, 1)
    assert told(tmp_path)["stim_less_sham"]["n3_min"]["value"] == -1
