"""The small inputs in the layouts of real programs, each with its right reading."""

import datetime
import shutil

import edfio
import pytest

from closedloop import UserError, load_settings
from closedloop.audio.sounds import load_sound
from closedloop.cli.main import main
from closedloop.formats.dataset import open_dataset
from closedloop.formats.hypnograms.align import aligned
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.tables import read_table
from tests.rigs.data import DATA
from tests.rigs.signals import slow_waves

HYPNOGRAMS = [
    case | {"file": folder + case["file"]}
    for folder in ("", "more/")
    if (listed := DATA.parent / "cases" / folder / "hypnograms.tsv").exists()
    for case in read_table(listed)
] or [{"file": "absent"}]
FINER = "more/stanford-15s.txt"


def laid_out(path, case, spare_epochs=0):
    hours, minutes, seconds = map(int, case["recording_start"].split(":"))
    count, start_s = len(case["epochs"]), 3600 * hours + 60 * minutes + seconds
    laid = aligned(
        read_hypnogram(path, case["codes"] or None), start_s, 30 * (count + spare_epochs)
    )
    return "".join("W123R?"[code] for code in laid.epochs(count))


@pytest.mark.parametrize("spare_epochs", [0, 40])
@pytest.mark.parametrize(
    "case", [case for case in HYPNOGRAMS if case["file"] != FINER], ids=lambda case: case["file"]
)
def test_each_hypnogram_is_read_rightly(cases_dir, case, spare_epochs):
    assert laid_out(cases_dir / case["file"], case, spare_epochs) == case["epochs"]


def test_unstated_epochs_of_15_s_are_refused_with_the_line_that_mends_them(cases_dir, tmp_path):
    (case,) = (case for case in HYPNOGRAMS if case["file"] == FINER)
    with pytest.raises(UserError, match="2 times as long") as refusal:
        laid_out(cases_dir / FINER, case)
    line = str(refusal.value).split('"')[1]
    (tmp_path / "a.txt").write_text(f"{line}\n{(cases_dir / FINER).read_text()}")
    assert laid_out(tmp_path / "a.txt", case) == case["epochs"]


@pytest.mark.parametrize("name", ["comma-range.edf", "nul-padded-labels.edf", "latin1-note.edf"])
def test_a_bent_header_reads_as_any_other(cases_dir, name):
    recording = open_recording(cases_dir / name)
    assert recording.labels == ("F3-M2", "C3-M2")
    assert recording.read(0, recording.samples).std() == pytest.approx(43, abs=1)
    assert recording.start_of_day_s == 23 * 3600 + 50 * 60


def test_whole_numbers_may_end_in_point_zero(cases_dir, tmp_path):
    content = (cases_dir / "nul-padded-labels.edf").read_bytes()
    bent = content[:768].replace(b"32767  ", b"32767.0").replace(b"100  ", b"100.0")
    (tmp_path / "a.edf").write_bytes(bent + content[768:])
    assert open_recording(tmp_path / "a.edf").read(0, 6000).std() == pytest.approx(43, abs=1)


def test_xdf_is_read_at_the_rate_of_its_stamps(cases_dir, caplog):
    assert open_recording(cases_dir / "xdf-says-250hz-is-125hz.xdf").duration_s == pytest.approx(
        62, abs=0.1
    )
    assert "125 Hz" in caplog.text


def test_volts_are_named_and_never_scored_or_stored(cases_dir, tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    recording = shutil.copy(cases_dir / "volts-labelled-uV.edf", folder / "a.edf")
    (folder / "a.txt").write_text("N3\nN3")
    for command in (["score", str(recording)], ["prepare", str(folder)]):
        assert main([*command, "--out", str(tmp_path / "out")]) == 2
        assert "stream.scale = 1e6" in capsys.readouterr().err
        assert not (tmp_path / "out").exists()


def test_both_wavs_are_safe(cases_dir):
    def load(name):
        return load_sound(
            load_settings(overrides=[f"stimulus.file={cases_dir / name}"]).stimulus, 48000
        )

    assert load("trail-450.wav")[:2400].std() == pytest.approx(1, abs=0.01)
    with pytest.raises(UserError, match="click"):
        load("click-0.1ms-then-silence.wav")


def night_at_2350(path, epochs=8):
    data = slow_waves(30 * epochs, 100, channels=1)[0]
    data[9000:12000] = 0
    signal = edfio.EdfSignal(data, 100, label="C3A2", physical_dimension="uV")
    edfio.Edf([signal], starttime=datetime.time(23, 50)).write(path)
    return path


def test_prepare_takes_rec_and_eannot_and_says_what_it_left_out(tmp_path, capsys):
    (folder := tmp_path / "in").mkdir()
    night_at_2350(folder / "a.rec")
    (folder / "a.eannot").write_text("N2\n" * 4 + "N3\n" * 4)
    (folder / "a.xlsx").write_text("")
    assert main(["prepare", str(folder), "--out", str(tmp_path / "out")]) == 0
    printed = capsys.readouterr().out
    assert "Skipped a.xlsx" in printed
    assert "1 scored epoch(s) are left out" in printed
    assert open_dataset(tmp_path / "out")[0].load().numbers.tolist() == [0, 1, 2, 4, 5, 6, 7]


def test_a_report_aligns_says_so_and_warns_of_what_is_uncovered(cases_dir, tmp_path, capsys):
    recording, out = night_at_2350(tmp_path / "a.edf", 20), tmp_path / "out"
    assert (
        main(["simulate", str(recording), "--out", str(out), "--set", "channels.phase=C3A2"]) == 0
    )
    report = ["report", str(out), "--hypnogram", str(cases_dir / "domino-starts-later.txt")]
    assert main(report) == 0
    page = (out / "report.html").read_text(encoding="utf-8")
    assert "begins 0:02:00 after the recording" in page
    assert "Nothing went wrong" not in page
    assert "have no row in the hypnogram" in capsys.readouterr().out
    assert main([*report, "--hypnogram-offset", "-30"]) == 0
    assert "shifted by -30 s" in capsys.readouterr().out
