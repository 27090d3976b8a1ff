import edfio
import mne
import numpy as np
import pytest

from closedloop import UserError, load_settings, read_session, score, simulate
from closedloop.cli.main import main
from closedloop.control.channels import choose_montage
from closedloop.formats.recordings.choose import open_recording
from tests.rigs.signals import LABELS, Always, slow_waves, write_edf

DATA = slow_waves(70)


def whole(path, *overrides):
    recording = open_recording(path, load_settings(overrides=overrides).stream)
    return recording.read(0, recording.samples)


@pytest.mark.parametrize("orientation", ["MULTIPLEXED", "VECTORIZED"])
def test_an_amplifiers_brainvision_reads_as_in_mne_and_a_pause_is_a_gap(tmp_path, orientation):
    channels = "".join(f"Ch{i + 1}={name},,0.1,µV\n" for i, name in enumerate(LABELS))
    (tmp_path / "a.vhdr").write_text(
        "Brain Vision Data Exchange Header File Version 1.0\n[Common Infos]\nCodepage=ANSI\n"
        f"DataFile=a.eeg\nMarkerFile=a.vmrk\nDataFormat=BINARY\nDataOrientation={orientation}\n"
        "NumberOfChannels=3\nSamplingInterval=4000\n[Binary Infos]\nBinaryFormat=INT_16\n"
        f"[Channel Infos]\n{channels}[Comment]\nfree text\n",
        encoding="cp1252",
    )
    (tmp_path / "a.vmrk").write_text(
        "Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n"
        "Mk1=New Segment,,1,1,0,20200101230000000000\n"
        "Mk2=New Segment,,2501,1,0,20200101230012000000\n"
    )
    counts = (10 * DATA).astype("<i2")
    (tmp_path / "a.eeg").write_bytes(counts.tobytes("F" if orientation == "MULTIPLEXED" else "C"))
    ours = whole(tmp_path / "a.vhdr")
    theirs = mne.io.read_raw_brainvision(tmp_path / "a.vhdr", verbose="error").get_data() * 1e6
    assert np.isnan(ours[:, 2500:3000]).all()
    np.testing.assert_allclose(np.delete(ours, np.s_[2500:3000], axis=1), theirs, atol=1e-6)
    (tmp_path / "a.eeg").unlink()
    with pytest.raises(UserError, match=r"a\.eeg"):
        whole(tmp_path / "a.vhdr")


@pytest.mark.parametrize(("unit", "scale"), [("UV", 1), ("µV", 1), ("mV", 1e-3), ("V", 1e-6)])
def test_units_in_any_spelling(tmp_path, unit, scale):
    path = write_edf(tmp_path / "a.edf", DATA * scale, unit="xx")
    path.write_bytes(path.read_bytes().replace(b"xx      ", unit.encode("latin-1").ljust(8), 3))
    np.testing.assert_allclose(whole(path), DATA, atol=0.05)


@pytest.mark.parametrize("eyes", [("LOC", "ROC"), ("PG1", "PG2")])
def test_mixed_rates_other_eye_names_and_a_broken_unused_channel(tmp_path, eyes):
    signals = [edfio.EdfSignal(DATA[0], 250, label="C3-A2", physical_dimension="uV")]
    signals += [
        edfio.EdfSignal(DATA[1, ::5], 50, label=f"{eye}-{ear}", physical_dimension="uV")
        for eye, ear in zip(eyes, ("A2", "A1"), strict=True)
    ]
    signals.append(edfio.EdfSignal(np.zeros(70), 1, label="SpO2", physical_range=(0, 77777)))
    edfio.Edf(signals).write(path := tmp_path / "a.edf")
    path.write_bytes(path.read_bytes().replace(b"77777", b"oops ", 1))
    montage = choose_montage(load_settings().channels, open_recording(path).labels, False)
    assert [row.inputs[0] for row in montage.eog] == [1, 2]
    found = whole(path)
    np.testing.assert_allclose(found[1, ::5], DATA[1, ::5], atol=0.01)
    assert np.isnan(found[3]).all()


def test_the_eeg_beside_a_fast_snore_channel_is_read_at_its_own_rate(cases_dir, tmp_path):
    path = cases_dir / "more" / "eeg-beside-fast-snore.edf"
    assert open_recording(path).rate_hz == 128
    settings = load_settings(overrides=["channels.phase=EEG L", "channels.eeg=[EEG L]"])
    assert len(score(path, settings)) == 1
    simulate(path, tmp_path / "out", settings)
    assert read_session(tmp_path / "out").about["stream"]["rate_hz"] == 128


@pytest.mark.parametrize(
    ("overrides", "rate_hz"),
    [
        (["channels.eeg=[Left]"], 125),
        (["channels.eeg=[#1]"], 125),
        (["stream.labels=[C3-M2]"], 125),
        (["channels.eeg=[Left,Right]"], 250),
        (["channels.eeg=[Left]", "channels.phase=Fz"], 125),
    ],
)
def test_the_rate_is_that_of_the_channels_in_use_and_nothing_faster_folds_in(
    tmp_path, overrides, rate_hz
):
    hum = 50 * np.sin(2 * np.pi * 1001 * np.arange(280_000) / 4000)
    rows = {"Left": (DATA[0, ::2], 125), "Right": (DATA[1], 250), "Fz": (hum, 4000)}
    signals = [edfio.EdfSignal(*row, label=k, physical_dimension="uV") for k, row in rows.items()]
    edfio.Edf(signals).write(path := tmp_path / "a.edf")
    settings = load_settings(overrides=["channels.phase=#1", *overrides])
    simulate(path, tmp_path / "out", settings, stager=Always())
    again = open_recording(tmp_path / "out")
    assert read_session(tmp_path / "out").about["stream"]["rate_hz"] == again.rate_hz == rate_hz
    assert again.read(0, again.samples, [2]).std() < 5


@pytest.mark.parametrize(("flags", "rate_hz"), [([], 250), (["--set", "channels.eeg=[Left]"], 125)])
def test_an_export_is_never_at_the_rate_of_a_slow_channel_with_an_eegs_name(
    tmp_path, flags, rate_hz
):
    rows = {"Left": (DATA[0, ::2], 125), "Right": (DATA[1], 250), "O2": (np.arange(70.0), 1)}
    edfio.Edf([edfio.EdfSignal(*row, label=k) for k, row in rows.items()]).write(tmp_path / "a.edf")
    assert main(["export", str(tmp_path / "a.edf"), "--out", str(tmp_path / "b.edf"), *flags]) == 0
    assert open_recording(tmp_path / "b.edf").rate_hz == rate_hz


def test_a_session_is_a_recording_and_is_mended_only_once(tmp_path):
    settings = load_settings(overrides=["stream.invert=true"])
    simulate(write_edf(tmp_path / "a.edf", -DATA), tmp_path / "one", settings, stager=Always())
    simulate(tmp_path / "one", tmp_path / "two", settings, stager=Always())
    for overrides in ((), ("stream.invert=true",)):
        np.testing.assert_allclose(whole(tmp_path / "two", *overrides), DATA, atol=0.01)
    first, second = (read_session(tmp_path / name).onsets_s() for name in ("one", "two"))
    assert first.tolist() == second.tolist() != []


@pytest.mark.parametrize(
    ("name", "too_short"),
    [
        ("nox-a1.edf", False),
        ("openbci-dc-coupled.bdf", False),
        ("nihon-kohden.EDF", True),
        ("discontinuous.edf", True),
    ],
)
def test_each_vendor_file_is_scored_or_says_why(data_dir, tmp_path, capsys, name, too_short):
    arguments = ["score", str(data_dir / "vendor" / name), "--out", str(tmp_path / "a.tsv")]
    assert main(arguments) == 2 * too_short
    assert ("less than one 30 s epoch" in capsys.readouterr().err) == too_short


@pytest.mark.parametrize("name", ["a.xdf", "a.vhdr", "a.eeg"])
def test_nonsense_is_refused_by_name(tmp_path, name):
    (tmp_path / name).write_bytes(bytes(range(256)))
    with pytest.raises(UserError, match=r"a\.(xdf|vhdr)"):
        open_recording(tmp_path / name)
