"""Slow oscillations and spindles, where each one was put in."""

import json
import sys

import numpy as np
import pytest

from closedloop.analysis import extra
from closedloop.analysis.report.pages import report_night
from tests.rigs.written import RATE_HZ, answering, measured, noise_uv, targets, written_night

TRIALS = targets(40, 10.0, type=("on", "off"))


def oscillation_uv(after_s):
    """One cycle of 0.8 Hz and 480 µV, beyond YASA's own limit. A spindle sits on its peak."""
    wave_uv = -240 * np.sin(2 * np.pi * 0.8 * np.clip(after_s - 0.3, 0, 1.25))
    envelope_uv = 20 * np.exp(-0.5 * ((after_s - 1.24) / 0.25) ** 2)
    return wave_uv + envelope_uv * np.sin(2 * np.pi * 13.5 * after_s)


@pytest.fixture
def folder(tmp_path):
    eeg_uv = answering(noise_uv(480, channels=4), TRIALS[::2], shape=oscillation_uv)
    eeg_uv[:, 440 * RATE_HZ : 460 * RATE_HZ] = np.nan
    labels = ("F3-M2", "F4-M2", "C3-M2", "C4-M2")
    return written_night(tmp_path, eeg_uv, TRIALS, labels=labels, stages=["N3"] * 14 + ["W"] * 2)


def test_events_are_counted_over_sleep_and_after_targets(folder):
    found = measured(folder).measures
    for event in ("oscillations", "spindles"):
        assert found[f"nrem_{event}_per_min"] == pytest.approx(20 / 7)
        assert (found[f"on_{event}_per_min"], found[f"off_{event}_per_min"]) == (20, 0)
    for where in ("nrem", "on"):
        assert found[f"{where}_oscillation_uv"] == pytest.approx(480, rel=0.1)
        assert found[f"{where}_spindle_uv"] == pytest.approx(40, rel=0.1)
        assert found[f"{where}_coupled_percent"] == 100
        assert found[f"{where}_coupling_phase_deg"] == pytest.approx(90, abs=25)
        assert found[f"{where}_coupling_ndpac"] > 0.3
    assert np.isnan(found["off_oscillation_uv"])


def test_without_the_extra_a_report_says_what_it_would_add(folder, monkeypatch):
    monkeypatch.setattr(extra, "_broken", set())
    for name in extra.PACKAGES:
        monkeypatch.setitem(sys.modules, name, None)
    report_night(folder)
    page = (folder / "report.html").read_text(encoding="utf-8")
    assert "closedloop[analysis]" in page
    assert "<summary>Slow oscillations" not in page
    assert not (folder / "report-figures" / "scalp.svg").exists()
    assert len(json.loads((folder / "report.json").read_text())["by_channel"]) == 4
