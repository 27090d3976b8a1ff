"""Tables with several columns of times, or one that could be read in two ways."""

import pytest

from closedloop import UserError
from closedloop.formats.hypnograms.align import aligned
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.times import elapsed_text

START_S = 23 * 3600 + 50 * 60 + 10
STAGES = ("W", "N1", "N2", "N3", "R")


def clock(first_s, epoch_s=30):
    return lambda i: f"{elapsed_text((first_s + i * epoch_s) % 86400):0>8}"


def count(first, step=1):
    return lambda i: f"{first + i * step:.10g}"


def laid(tmp_path, columns, start_s=START_S, offset_s=None):
    rows = [[*(cell(i) for cell in columns.values()), stage] for i, stage in enumerate(STAGES)]
    (tmp_path / "a.csv").write_text("\n".join(map(",".join, [[*columns, "stage"], *rows])))
    return aligned(read_hypnogram(tmp_path / "a.csv"), start_s, 200, offset_s)


@pytest.mark.parametrize(
    ("columns", "first_s"),
    [
        ({"onset": count(30, 30)}, 30),
        ({"time": count(60, 30)}, 60),
        ({"time": count(30, 30), "duration": count(30, 0)}, 30),
        ({"end": clock(30)}, 0),
        ({"epoch": count(1), "onset": count(30, 30)}, 30),
        ({"epoch": count(3), "time": count(60, 30)}, 60),
        ({"epoch": count(2), "time": count(60, 30)}, 60),
        ({"epoch": count(1), "time": clock(0)}, 0),
        ({"onset": count(0, 30), "time": clock(0)}, 0),
    ],
)
def test_columns_that_agree_are_read_without_a_word(tmp_path, columns, first_s):
    found = laid(tmp_path, columns)
    assert found.onsets_s.tolist() == list(range(first_s, first_s + 150, 30))
    assert not [text for text in found.warnings if "a.csv" in text]


@pytest.mark.parametrize(
    "columns",
    [
        {"TimeStamp": count(25.5, 30), "epoch": count(0)},
        {"epoch": count(1), "time_stamp": count(81234.7, 30)},
        {"timestamp": count(25.5, 30), "onset": count(0, 30)},
        {"epoch": count(0), "time": count(30, 30)},
        {"time": clock(30), "start": count(0, 30)},
        {"Time": clock(START_S), "Time UTC": clock(START_S - 3600)},
    ],
    ids=" ".join,
)
def test_a_devices_clock_or_a_column_of_ends_is_passed_over_and_named(tmp_path, columns):
    found = laid(tmp_path, columns)
    assert found.onsets_s.tolist() == [0, 30, 60, 90, 120]
    assert all(repr(name) in found.warnings[0] for name in columns)


@pytest.mark.parametrize(
    "columns",
    [
        {"epoch": count(1), "time": count(120, 30)},
        {"epoch": count(1), "timestamp": count(120, 30)},
        {"epoch": count(1), "time": clock(120)},
        {"start": count(0, 30), "onset": count(120, 30)},
    ],
    ids=" ".join,
)
def test_any_other_difference_is_asked_about_and_both_answers_work(tmp_path, columns):
    with pytest.raises(
        UserError, match=r"120 s later.*--hypnogram-offset 0 to pass it over, or 120"
    ):
        laid(tmp_path, columns, start_s=None)
    for offset_s in (0, 120):
        assert laid(tmp_path, columns, None, offset_s).onsets_s[0] == offset_s


@pytest.mark.parametrize(
    "columns",
    [
        {"time": count(30, 30)},
        {"t (min)": count(0.5, 0.5)},
        {"Time": clock(30)},
        {"s": count(20, 20)},
    ],
    ids=" ".join,
)
def test_times_that_begin_at_one_epoch_may_be_ends(tmp_path, columns):
    with pytest.raises(UserError, match="may be ends"):
        laid(tmp_path, columns)


@pytest.mark.parametrize(
    "other",
    [
        {"time": count(30, 30)},
        {"time": count(0, 0.5)},
        {"start": count(1)},
        {"epoch": count(0, 30)},
        {"epoch": count(1), "time": count(120, 30)},
        {"wann": count(0, 30)},
    ],
    ids=" ".join,
)
@pytest.mark.parametrize("name", ["Clock", "Heure"])
def test_a_clock_settles_what_another_column_means(tmp_path, name, other):
    found = laid(tmp_path, other | {name: clock(START_S)})
    assert found.onsets_s.tolist() == [0, 30, 60, 90, 120]
    assert found.end_s == 150


def test_epochs_from_1_beside_times_from_30_could_be_either(tmp_path):
    with pytest.raises(UserError, match="30 s later"):
        laid(tmp_path, {"epoch": count(1), "time": count(30, 30)})


@pytest.mark.parametrize("has_header", [True, False])
def test_a_clock_that_does_not_match_leaves_later_epochs_to_be_placed(tmp_path, has_header):
    rows = [f"{3 + i},{clock(START_S + 60)(i)},{stage}" for i, stage in enumerate(STAGES)]
    (tmp_path / "a.csv").write_text("\n".join(["epoch,time,stage"] * has_header + rows))
    read = read_hypnogram(tmp_path / "a.csv")
    with pytest.raises(UserError, match="--hypnogram-offset 60"):
        aligned(read, None, 210)
    assert aligned(read, None, 210, 60).onsets_s[0] == aligned(read, START_S, 210).onsets_s[0] == 60


def test_epochs_that_only_number_bouts_are_passed_over_and_named(tmp_path):
    (tmp_path / "a.csv").write_text("epoch,start,duration,stage\n1,0,300,W\n2,300,30,R\n3,330,9,W")
    found = read_hypnogram(tmp_path / "a.csv")
    assert found.onsets_s.tolist() == [0, 300, 330]
    assert "'epoch' disagrees" in found.warnings[0]


def test_a_count_of_epochs_that_does_not_rise_is_passed_over_and_named(tmp_path):
    found = laid(tmp_path, {"onset": count(0, 30), "dur": count(30, 0), "n_epochs": count(1, 0)})
    assert found.onsets_s.tolist() == [0, 30, 60, 90, 120]
    assert "'n_epochs' disagrees" in found.warnings[0]


def test_a_lone_stamp_that_begins_within_an_epoch_is_doubted(tmp_path):
    assert "device's clock" in laid(tmp_path, {"TimeStamp": count(25.5, 30)}).warnings[0]


def test_a_second_scoring_that_differs_is_named(tmp_path):
    found = laid(tmp_path, {"epoch": count(1), "auto": lambda i: ("W", "W", *STAGES[2:])[i]})
    assert "'stage' is read; the column 'auto' differs in 1 rows" in found.warnings[0]
