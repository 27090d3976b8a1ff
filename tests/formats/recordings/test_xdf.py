import struct

import numpy as np
import pytest

from closedloop import UserError, load_settings, score
from closedloop.formats.recordings.choose import open_recording
from tests.rigs.signals import LABELS, Always, slow_waves

DATA = slow_waves(70)
STAMPS = 100 + np.arange(DATA.shape[1]) / 250


def whole(path, *overrides):
    recording = open_recording(path, load_settings(overrides=overrides).stream)
    return recording.read(0, recording.samples)


def stream(name, data, stamps, kind="EEG", labels=LABELS, about="<unit>uV</unit>", check=()):
    """Return what makes the chunks of a stream at 250 Hz, given its number."""
    channels = "".join(f"<channel><label>{label}</label>{about}</channel>" for label in labels)
    info = (
        f"<info><name>{name}</name><type>{kind}</type><channel_count>3</channel_count>"
        "<nominal_srate>250</nominal_srate><channel_format>float32</channel_format>"
        f"<desc><channels>{channels}</channels></desc></info>"
    )
    rows = [struct.pack("<Bd3f", 8, t, *row) for t, row in zip(stamps, data.T, strict=True)]
    chunks = {2: info.encode()}
    chunks |= {3: struct.pack("<BI", 4, len(rows)) + b"".join(rows)} if rows else {}
    return chunks | ({4: struct.pack("<dd", *check)} if check else {})


def write_xdf(path, *streams):
    def chunk(tag, content):
        return struct.pack("<BIH", 4, len(content) + 2, tag) + content

    header = b"<info><version>1.0</version><datetime>2020-01-01T23:00:00</datetime></info>"
    parts = [
        chunk(tag, struct.pack("<I", number) + content)
        for number, chunks in enumerate(streams, 1)
        for tag, content in chunks.items()
    ]
    path.write_bytes(b"".join([b"XDF:", chunk(1, header), *parts]))
    return path


def test_a_gap_is_kept_but_not_a_late_burst_and_a_crash_is_survived(tmp_path):
    came = np.delete(np.arange(DATA.shape[1]), np.s_[5000:5500])
    stamps, volts = STAMPS[came], DATA[:, came] * 1e-6
    stamps[2000:2100] = stamps[2100]
    eeg = stream("amp", volts, stamps, about="<unit>V</unit>")
    path = write_xdf(tmp_path / "a.xdf", stream("motion", volts, stamps, "Mocap"), eeg)
    path.write_bytes(path.read_bytes() + b"\x04\xff\x00")
    found = whole(path)
    assert np.isnan(found[:, 5000:5500]).all()
    np.testing.assert_allclose(found[:, came], DATA[:, came], atol=1e-3)
    assert len(score(path, stager=Always())) == 2


@pytest.mark.parametrize(("names", "choices"), [("ab", ("a", "b")), ("aa", ("a#1", "a#2"))])
def test_of_two_eeg_streams_at_once_one_must_be_named(tmp_path, names, choices):
    streams = [stream(name, np.full((3, 500), i), STAMPS[:500]) for i, name in enumerate(names)]
    path = write_xdf(tmp_path / "a.xdf", *streams)
    with pytest.raises(UserError, match=r'stream\.name.*"{}" .*"{}" '.format(*choices)):
        whole(path)
    assert [whole(path, f"stream.name={choice}").mean() for choice in choices] == [0, 1]


@pytest.mark.parametrize("overrides", [(), ("stream.name=amp",)])
def test_an_empty_twin_is_passed_over(cases_dir, overrides):
    assert np.isfinite(whole(cases_dir / "more" / "leftover-empty-twin.xdf", *overrides)).all()


def test_an_empty_eeg_stream_never_gives_way_to_another_kind(tmp_path):
    streams = stream("amp", DATA[:, :0], []), stream("amp", DATA[:, :500], STAMPS[:500], "Accel")
    with pytest.raises(UserError, match="holds no samples"):
        whole(write_xdf(tmp_path / "a.xdf", *streams))


def test_an_empty_stream_never_gives_way_to_another_beds(tmp_path):
    streams = stream("bed1", DATA[:, :0], []), stream("bed2", DATA[:, :500], STAMPS[:500])
    with pytest.raises(UserError, match=r'"bed1" \(EEG, 0 samples\), "bed2"'):
        whole(write_xdf(tmp_path / "a.xdf", *streams))


def test_a_run_with_no_clock_check_takes_its_twins(tmp_path):
    short = stream("amp", DATA[:, :500], STAMPS[:500])
    long = stream("amp", DATA[:, 1000:2000], STAMPS[1000:2000], check=(105, 20_000))
    assert whole(write_xdf(tmp_path / "a.xdf", short, long)).shape == (3, 2000)


def test_a_restarted_stream_is_joined_across_its_gap_by_its_labels(tmp_path, caplog):
    path = write_xdf(
        tmp_path / "a.xdf",
        stream("amp", DATA[::-1, 3000:6000], STAMPS[3000:6000], labels=LABELS[::-1]),
        stream("amp", DATA[:, :0], [], check=(40, 0)),
        stream("amp", DATA[:, :2000], STAMPS[:2000]),
        stream("amp", DATA[:, :6000], STAMPS[:6000], "Accel"),
    )
    expected = DATA[:, :6000].copy()
    expected[:, 2000:3000] = np.nan
    np.testing.assert_allclose(whole(path, "stream.name=amp"), expected, atol=1e-3)
    assert "a gap of 4 s" in caplog.text
    assert open_recording(path).start_of_day_s == 23 * 3600 + 60


@pytest.mark.parametrize(
    ("conversion", "overrides", "gain"),
    [
        ("0.02", (), 1),
        ("-0.02", (), -1),
        ("0.02", ("stream.scale=0.02",), 1),
        ("2e-8", ("stream.scale=1e6",), 1),
    ],
)
def test_a_stated_conversion_makes_counts_microvolts_once(tmp_path, conversion, overrides, gain):
    about = f"<unit>counts</unit><conversion>{conversion}</conversion>"
    path = write_xdf(
        tmp_path / "a.xdf", stream("amp", 50 * DATA[:, :500], STAMPS[:500], about=about)
    )
    np.testing.assert_allclose(whole(path, *overrides), gain * DATA[:, :500], atol=1e-3)
    if (
        "stream.scale=0.02" in overrides
    ):  # as a replay sends it, for a listener with the same config
        stored = open_recording(path, load_settings(overrides=overrides).stream, as_stored=True)
        np.testing.assert_allclose(stored.read(0, 500), 50 * DATA[:, :500], atol=1e-2)
