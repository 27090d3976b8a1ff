import pytest

from closedloop import UserError
from closedloop.formats.hypnograms.align import aligned
from closedloop.formats.hypnograms.hypnogram import read_hypnogram


def hours(h, minutes=0):
    return 3600 * h + 60 * minutes


def read(tmp_path, text):
    (tmp_path / "a.csv").write_text(text)
    return read_hypnogram(tmp_path / "a.csv")


@pytest.mark.parametrize(
    ("header", "first", "start_s", "offset_s", "words"),
    [
        ("Time", "00:03:00", hours(23, 58), 300, "0:05:00 after"),
        ("Time", "22:55:00", hours(23), -300, "0:05:00 before"),
        ("Time", "11:05:00", hours(23), 300, "after"),
        ("Time", "11:05:00 PM", hours(23), 300, "after"),
        ("Time", "00:00:00", hours(23, 50), 0, "from the start"),
        ("onset", "01:10:00", hours(1, 10), 0, "with the recording"),
        ("Time", "23:55:00", 0, 0, "can't be matched"),
        ("Time", "23:55:00", hours(10), 0, "can't be matched"),
    ],
)
def test_clocks_are_matched_where_they_can_be(tmp_path, header, first, start_s, offset_s, words):
    laid = aligned(read(tmp_path, f"{header},duration,stage\n{first},14400,N2"), start_s, hours(4))
    assert laid.onsets_s[0] == offset_s
    assert words in laid.alignment
    assert not laid.warnings


@pytest.mark.parametrize("title", ["", "Start: 23:00:00\n"])
@pytest.mark.parametrize("row_s", [20, 15, 10, 5, 4, 1])
def test_another_epoch_length_is_refused_and_can_be_stated(tmp_path, row_s, title):
    rows = title + "W\n" * (300 // row_s) + "N2\n" * (300 // row_s)
    with pytest.raises(UserError, match=f"{30 / row_s:g} times as long.*length: {row_s} s"):
        aligned(read(tmp_path, rows), hours(23), 600)
    stated = aligned(read(tmp_path, f"Epoch length: {row_s} s\n{rows}"), hours(23), 600)
    assert stated.epochs().tolist() == [0] * 10 + [2] * 10


@pytest.mark.parametrize(("minutes", "words"), [(600, "have no row"), (400, "lie outside")])
def test_another_nights_hypnogram_is_warned_of(tmp_path, minutes, words):
    (warning,) = aligned(read(tmp_path, "N2\n" * 960), None, 60 * minutes).warnings
    assert words in warning
