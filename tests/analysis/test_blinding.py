"""Nothing that a blinded operator is shown tells stim from sham."""

import json
import os
import re
import subprocess
import sys

import edfio
import pytest

from closedloop import load_settings
from closedloop.analysis.report.pages import report_night
from closedloop.cli.main import main
from closedloop.formats.study import new_study
from closedloop.formats.tables import read_table
from closedloop.live.blinding import blinded
from tests.rigs.nights import sleeper_night
from tests.rigs.signals import LABELS, slow_waves, write_edf
from tests.rigs.world import World


def study_night(study, name, number, seed):
    night, out = study.allocation(name, number), study.folder / f"{name}-{number}"
    about = {"participant": name, "night": number, "start_time": "2026-01-01T23:00:00+00:00"}
    about["study"] = {"id": study.id, "code": night.code, "folder": str(study.folder)}
    blocks = ["protocol.unit=seconds", "protocol.on=6", "protocol.off=6"]
    sleeper_night(out, night.condition == "stim", 120, seed, about, blocks)
    study.log("started", night, out)
    return out


def test_ten_pairs_of_blinded_reports_are_alike_but_for_their_names(tmp_path):
    study, seen, counts = new_study(tmp_path, 10), set(), set()
    for seed, name in enumerate(study.participants):
        for number in study.nights:
            night = report_night(out := study_night(study, name, number, seed))
            counts.add(night.measures["on_targets"])
            assert sorted(path.name for path in out.glob("report*")) == [
                f"report.{suffix}" for suffix in ("html", "json", "tsv")
            ]
            text = "".join(p.read_text(encoding="utf-8") for p in sorted(out.glob("report.*")))
            who = rf'{name}(-|\t|, night |",\s+"night": )?{number}?|\d{{4}}-\d\d-\d\d[T ][\d:]+'
            seen.add(re.sub(who, "", text))
    assert len(counts) > 3
    assert min(seen) == max(seen)


@pytest.mark.skipif(sys.platform == "win32", reason="needs a pseudo-terminal")
def test_unblinding_early_asks_first_and_then_nothing_claims_to_be_blinded(tmp_path):
    study = new_study(tmp_path, 2)
    report_night(out := study_night(study, "P01", 1, 0))
    command = [sys.executable, "-m", "closedloop", "study", "unblind", str(tmp_path)]
    for answer in (b"\n", b"y\n"):
        ours, theirs = os.openpty()
        os.write(ours, answer)
        said = subprocess.run(command, stdin=theirs, capture_output=True, text=True, check=False)
        os.close(ours)
        os.close(theirs)
        assert "4 night(s) are still to run" in said.stdout + said.stderr
        assert study.is_unblinded == (answer == b"y\n")
    assert json.loads((out / "report.json").read_text())["condition"] in ("stim", "sham")
    assert "blinded" not in (out / "report.html").read_text(encoding="utf-8").lower()


@pytest.mark.parametrize(
    ("rule", "reason"), [("level_rule.rest_s=60", "rest"), ("schedule.max_sounds=1", "schedule")]
)
def test_the_status_line_does_not_tell_that_a_sound_came_before_a_waking(
    tmp_path, monkeypatch, rule, reason
):
    settings = load_settings(overrides=["gate.stable_s=0", "protocol.off=0", rule])
    world = World(monkeypatch, settings, seconds=60)
    loop, lines = world.loop(tmp_path), set()
    while world.now_s < 45:
        loop.step()
        snapshot = loop.snapshot()
        world.trouble = "wake" if snapshot.summary.on else None
        if snapshot.verdict.reason == reason:
            lines.add((snapshot.estimate.stage, blinded(snapshot, settings).verdict.text))
    world.writer.close()
    assert lines - {("N3", "The protocol is running")} == {("W", "Waiting: W")}


def test_a_scorers_export_holds_nothing_of_the_targets_and_any_other_warns(tmp_path, capsys):
    out = study_night(study := new_study(tmp_path / "study", 2), "P01", 1, 0)
    with (out / "events.tsv").open("a", encoding="utf-8") as file:
        for row in ("lights\toff\tn/a", "note\tn/a\tshe heard it", "marker\tpsg\tS 1"):
            file.write(f"5\t0\t{row}" + "\tn/a" * 7 + "\n")
    assert main(["export", str(out), "--out", str(tmp_path / "all.edf")]) == 0
    assert "add --blind" in capsys.readouterr().err
    assert main(["export", str(out), "--blind", "--out", str(tmp_path / "blind.edf")]) == 0
    assert not capsys.readouterr().err
    whole, blind = (edfio.read_edf(tmp_path / f"{name}.edf") for name in ("all", "blind"))
    assert [note.text for note in blind.annotations] == ["lights/off"]
    assert blind.labels == whole.labels
    study.unblind()
    assert main(["export", str(out), "--blind", "--out", str(tmp_path / "bids")]) == 0
    (events,), (scans,) = (tmp_path.rglob(f"*_{name}.tsv") for name in ("events", "scans"))
    assert [row["trial_type"] for row in read_table(events)] == ["lights/off"]
    assert read_table(scans)[0]["condition"] == ""


def test_a_scorers_export_has_no_channel_that_may_hold_the_triggers(tmp_path, capsys):
    labels = ("Status", *LABELS, "EEG Trigger", "AUX1", "Chin", "A1", "LOC")
    source = write_edf(tmp_path / "a.edf", slow_waves(30, channels=9), labels=labels)
    assert main(["export", str(source), "--blind", "--out", str(tmp_path / "b.edf")]) == 0
    assert "Status, EEG Trigger, AUX1." in capsys.readouterr().out
    blind = edfio.read_edf(tmp_path / "b.edf")
    assert blind.labels == (*LABELS, "Chin", "A1", "LOC")
    for label in blind.labels:
        wanted = edfio.read_edf(source).get_signal(label).data
        assert blind.get_signal(label).data == pytest.approx(wanted, abs=0.1)
