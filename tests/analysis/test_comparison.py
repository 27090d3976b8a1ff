"""Which sessions a comparison pools, and what it says of them."""

import json
import shutil

import numpy as np
import pytest

from closedloop import read_session
from closedloop.analysis.comparability import caveats_of
from closedloop.analysis.report.pages import report_night
from closedloop.cli.main import main
from closedloop.formats.study import new_study
from tests.rigs.nights import REAL_NIGHT, sleeper_night
from tests.rigs.written import measured, noise_uv, targets, written_night


def numbers(folder, name="comparison.json"):
    return json.loads((folder / name).read_text(encoding="utf-8"))


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return sleeper_night(tmp_path_factory.mktemp("one") / "night", True, 150, about=REAL_NIGHT)


@pytest.fixture
def copy(original):
    def make(out, level_db=None, **about):
        shutil.copytree(original, out)
        stored = numbers(out, "session.json") | about
        if level_db:
            stored["settings"]["stimulus"]["level_db"] = level_db
        (out / "session.json").write_text(json.dumps(stored))
        return out

    return make


def test_a_folder_pools_parts_and_names_rehearsals_and_other_settings(copy, original, tmp_path):
    copy(tmp_path / "a", participant="P1", condition="stim")
    copy(tmp_path / "a" / "part-2", participant="P1", condition="stim")
    copy(tmp_path / "b", participant="P1", condition="sham", level_db=-44)
    copy(tmp_path / "try", participant="P1", condition="sham", mode="replay")
    copy(tmp_path / "lone", participant="P2", condition="stim")
    assert main(["report", str(tmp_path)]) == 0
    told, each = numbers(tmp_path), len(read_session(original).onsets_s("on"))
    assert [told["participants"]["P1"][c]["on_targets"] for c in ("stim", "sham")] == [
        2 * each,
        each,
    ]
    assert told["compared"] == ["P1"]
    assert {found["count"] for found in told["stim_less_sham"].values()} == {1}
    for words in (
        "try is left out: it is a rehearsal",
        "differ in stimulus.level_db",
        "P2 is left",
    ):
        assert words in " ".join(told["caveats"])


def test_a_study_uses_the_repeat_alone_and_keeps_an_experts_stages(copy, original, tmp_path):
    study = new_study(tmp_path, 1)
    for name, number, status in (("a", 1, "started"), ("b", 1, "repeated"), ("c", 2, "started")):
        night = study.allocation("P01", number)
        blinded = {"id": study.id, "code": night.code, "folder": str(tmp_path)}
        study.log(
            status, night, copy(tmp_path / name, participant="P01", night=number, study=blinded)
        )
    study.unblind()
    (path := tmp_path / "anna.txt").write_text("N2\nN2\nN3\nN3\nN2\n")
    assert main(["report", str(tmp_path / "b"), "--hypnogram", str(path)]) == 0
    path.unlink()
    for named in ([tmp_path], [tmp_path / name for name in "abc"]):
        assert main(["report", *map(str, named)]) == 0
        told = numbers(tmp_path)
        assert told["stages_from"] == {"b": "the hypnogram anna.txt", "c": "the live stager"}
        first = told["participants"]["P01"][study.allocation("P01", 1).condition]
        assert first["n3_min"] == 1
        assert first["on_targets"] == len(read_session(original).onsets_s("on"))
    assert "kappa" in (tmp_path / "b" / "report.html").read_text(encoding="utf-8")


def test_a_segment_with_another_spelling_of_its_channels_is_measured(copy, tmp_path):
    folder = copy(tmp_path / "night", condition="stim")
    whole = report_night(folder).phases_deg
    header = (folder / "eeg.vhdr").read_text(encoding="utf-8")
    samples = (folder / "eeg.eeg").read_bytes()
    (folder / "eeg.eeg").write_bytes(samples[: len(samples) // 2])
    (folder / "eeg-2.eeg").write_bytes(samples[len(samples) // 2 :])
    header = header.replace("=F3-M2", "=EEG F3-M2").replace("=eeg.", "=eeg-2.")
    (folder / "eeg-2.vhdr").write_text(header, encoding="utf-8")
    shutil.copy(folder / "eeg.vmrk", folder / "eeg-2.vmrk")
    with (folder / "events.tsv").open("a", encoding="utf-8") as file:
        file.write("75\t0\tsegment\teeg-2" + "\tn/a" * 8 + "\n")
    assert np.allclose(report_night(folder).phases_deg, whole, atol=3)


def test_a_simulation_says_that_nobody_heard_it(copy, tmp_path):
    report_night(folder := copy(tmp_path / "night", condition="stim", mode="replay"))
    assert "Nobody heard a sound" in numbers(folder, "report.json")["verdict"]


def test_several_nights_come_in_counterbalanced_blocks(tmp_path):
    study = new_study(tmp_path, 8, nights_each=3)
    orders = [
        tuple(study.allocation(name, night).condition for night in study.nights)
        for name in study.participants
    ]
    stim_first = ("stim",) * 3 + ("sham",) * 3
    assert sorted(orders[:4]) == [stim_first[::-1]] * 2 + [stim_first] * 2


MASTOIDS = "(M1+M2)/2"


@pytest.mark.parametrize(
    ("sham", "told"),
    [
        ({}, ""),
        ({"overrides": [f"channels.phase=C3-{MASTOIDS}"]}, "differ in channels.phase"),
        ({"events": [(30, "channel", f"C3-{MASTOIDS}")]}, "2 of 5 targets were found and measured"),
        ({"trials": targets(5, latency_s=[0.14])}, "median latency, from 40 to 140 ms"),
        ({"overrides": [f"channels.phase=F3-{MASTOIDS}", "stream.delay_ms=80"]}, "stream.delay_ms"),
    ],
)
def test_another_channel_a_spare_or_another_latency_in_one_night_is_told(tmp_path, sham, told):
    stim = {"eeg_uv": noise_uv(60, channels=4), "labels": ("F3", "C3", "M1", "M2")}
    stim |= {"trials": targets(5), "overrides": [f"channels.phase=F3-{MASTOIDS}"]}
    nights = [
        measured(written_night(tmp_path / condition, **own, condition=condition))
        for condition, own in (("stim", stim), ("sham", stim | sham))
    ]
    assert [told in caveat for caveat in caveats_of(nights)] == [True] * bool(told)
