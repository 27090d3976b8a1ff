"""In seconds, with a fade of 3 and a slack of 0.5."""

import pytest

from closedloop.audio.cue import Cue
from closedloop.audio.timetable import Entry, Timetable


def table_of(*starts):
    table = Timetable(fade=3.0, slack=0.5)
    entries = [Entry(Cue(start, "a", 1.0), start, 10.0) for start in starts]
    for entry in entries:
        table.add(entry)
    return table, entries


@pytest.mark.parametrize(
    ("start", "status"),
    [(99.999, "late"), (100 - 1e-9, "begun"), (109.0, "begun"), (110.0, ""), (111.0, "")],
)
def test_a_sound_begins_only_between_what_is_past_and_what_is_due(start, status):
    table, (entry,) = table_of(start)
    assert table.settle(100.0, 110.0) == ([entry] if status else [])
    assert entry.status == status


@pytest.mark.parametrize(
    ("planned", "start", "status"),
    [
        (109.4, 109.4, "cancelled"),
        (109.5, 110, "begun"),
        (109.9, 110, "begun"),
        (110.0, 110, "begun"),
        (110.1, 110.1, "begun"),
    ],
)
def test_a_sound_waits_a_little_for_the_one_before_and_never_overlaps_it(planned, start, status):
    table, (_, second) = table_of(100.0, planned)
    table.settle(0.0, 200.0)
    assert (second.start, second.status) == (start, status)


def test_a_sound_that_would_overlap_by_much_is_not_moved():
    table, (_, second) = table_of(0.0, 4.9)
    table.settle(0.0, 200.0)
    assert second.status == "cancelled"


@pytest.mark.parametrize(("now", "end"), [(98.0, 103), (102.5, 105.5), (106.9, 109.9)])
def test_a_cancelled_sound_ends_after_one_fade(now, end):
    table, (playing, waiting) = table_of(100.0, 120.0)
    table.settle(0.0, 101.0)
    assert table.fade_if_cancelled(now) is None
    assert not table.is_final(playing, now)
    table.cancel()
    assert table.fade_if_cancelled(now) is playing
    assert table.fade_if_cancelled(now + 0.05) is None
    assert playing.end == pytest.approx(end)
    assert table.is_final(playing, now - 1)
    assert table.settle(0.0, 101.0) == [waiting]
    assert waiting.status == "cancelled"
    assert table.is_final(waiting, now)


@pytest.mark.parametrize("now", [107.0, 108.0, 200.0])
def test_a_fade_never_makes_a_sound_longer(now):
    table, (playing,) = table_of(100.0)
    table.settle(0.0, 101.0)
    table.cancel()
    assert table.fade_if_cancelled(now) is None
    assert playing.end == 110
