import pytest

from closedloop.protocol.schedule import Schedule
from closedloop.settings import ScheduleSettings
from tests.rigs.trials import trial_at


def schedule_of(*onsets_s, **settings):
    schedule = Schedule(ScheduleSettings(**settings))
    for onset_s in onsets_s:
        schedule.note_trial(trial_at(onset_s))
    return schedule


def test_with_no_limits_it_never_objects():
    schedule = schedule_of(1.0, 5.0)
    assert schedule.allows(1e6)
    assert schedule.objection(1e6) is None
    assert schedule.progress(10.0) == []


def test_it_waits_for_enough_sleep_and_wake_does_not_count():
    schedule = schedule_of(after_sleep_min=3)
    for stage in ["W"] * 50 + ["N2"] * 179:
        schedule.note_stage(stage)
    assert schedule.objection(0.0) == "Waiting: 3 min of sleep first"
    assert schedule.progress(0.0) == ["2 of 3 min of sleep"]
    for _ in range(2):
        schedule.note_stage("N3")
        assert (schedule.objection(0.0), schedule.progress(0.0)) == (None, [])


def test_its_minutes_run_from_the_first_on_sound_that_played():
    schedule = schedule_of(50.0, for_min=3)
    schedule.note_trial(trial_at(60.0, type="off"))
    schedule.forget_trial(trial_at(50.0))
    assert schedule.objection(1e6) is None
    schedule.note_trial(trial_at(100.0))
    assert [schedule.allows(end_s) for end_s in (279.0, 280.0, 280.1)] == [True, True, False]
    done = "Done for the night: 3 min"
    assert [schedule.objection(time_s) for time_s in (279.9, 280.0, 281.0)] == [None, done, done]
    shown = [schedule.progress(time_s) for time_s in (99.0, 100.0, 279.0, 280.0)]
    assert shown == [[], ["0 of 3 min"], ["2 of 3 min"], []]


@pytest.mark.parametrize(("most", "allows"), [(1, False), (2, False), (3, True)])
def test_it_allows_no_more_than_its_count(most, allows):
    schedule = schedule_of(10.0, 20.0, max_sounds=most)
    assert schedule.allows(30.0) == allows
    assert schedule.progress(30.0) == [f"2 of {most} sounds"]


def test_the_gate_stays_open_for_the_last_sound_and_opens_again_if_that_never_played():
    schedule = schedule_of(10.0, 20.0, max_sounds=2)
    assert schedule.objection(19.0) is schedule.objection(23.0) is None
    assert schedule.objection(23.1) == "Done for the night: 2 sounds"
    schedule.forget_trial(trial_at(20.0))
    assert schedule.objection(23.1) is None
