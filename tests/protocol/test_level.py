"""The level control by itself. It starts at -45 dB, under a ceiling of -25."""

import math
from dataclasses import astuple

import pytest

from closedloop import load_settings
from closedloop.dsp.ticks import TICK_HZ
from closedloop.protocol.level import LevelControl
from closedloop.protocol.trial import Delivery
from tests.rigs.trials import trial_at

RISING = {"rise_db": 3, "rise_every_s": 2.01}


def control_of(**rule):
    overrides = [f"level_rule.{key}={value}" for key, value in rule.items()]
    return LevelControl(load_settings(overrides=overrides))


def sound(control, onset_s, status="delivered", slip_s=0.0, **changes):
    control.note_trial(trial := trial_at(onset_s, **changes))
    if status:
        control.settle(Delivery(trial, status, onset_s + slip_s))
    return trial


def ticks_to_rise(control):
    return next((tick for tick in range(1, 10 * TICK_HZ) if control.count_open_tick(0.0)), None)


@pytest.mark.parametrize(("asked_db", "got_db"), [(-30, -30), (0, -25), (-200, -100)])
def test_no_level_leaves_its_range(asked_db, got_db):
    control = control_of()
    assert control.of_sound(asked_db + 45, loudest_db=-25) == got_db
    control.set(asked_db)
    assert control.level_db == got_db


@pytest.mark.parametrize(
    ("limit_db", "levels_db"), [(7, [-42, -39, -38]), (60, range(-42, -25, 3))]
)
def test_it_rises_step_by_step_to_its_limit_or_the_ceiling(limit_db, levels_db):
    control, found_db = control_of(**RISING, rise_limit_db=limit_db), []
    for second in range(10):
        sound(control, second)
        if ticks := ticks_to_rise(control):
            assert ticks == 2 * TICK_HZ + 1
            found_db.append(control.level_db)
    assert found_db[: len(levels_db)] == list(levels_db)
    assert found_db[-1] == min(-45 + limit_db, -25) > found_db[-2]


@pytest.mark.parametrize(
    ("status", "changes", "rises"),
    [
        ("delivered", {}, True),
        ("mistimed", {}, True),
        ("late", {}, False),
        ("cancelled", {}, False),
        ("", {}, False),
        ("delivered", {"type": "off"}, False),
        ("delivered", {"level_db": -math.inf}, False),
    ],
)
def test_only_a_sound_that_began_lets_it_rise(status, changes, rises):
    sound(control := control_of(**RISING), 0.0, status, **changes)
    assert bool(ticks_to_rise(control)) == rises


def test_each_level_must_be_tried_before_the_next():
    control = control_of(**RISING)
    sound(control, 0.0)
    at_the_old_level = sound(control, 3.0, status="")
    assert ticks_to_rise(control)
    control.settle(Delivery(at_the_old_level, "delivered", 3.0))
    assert ticks_to_rise(control) is None


def test_with_no_rule_the_level_stays():
    sound(control := control_of(rise_every_s=1), 0.0)
    assert (ticks_to_rise(control), control.note_arousal(1.0)) == (None, None)


@pytest.mark.parametrize(
    ("set_db", "limit_db"), [(-46.0, -46), (-45.0, -35), (-40.0, -35), (-30.0, -30)]
)
def test_the_operator_moves_the_limit_only_by_turning_down_or_by_passing_it(set_db, limit_db):
    (control := control_of()).set(set_db)
    assert control.limit_db == limit_db


def test_it_starts_no_higher_than_its_sounds_reach():
    control = LevelControl(load_settings(), reach_db=-50)
    assert (control.level_db, control.limit_db) == (-50, -50)


def test_a_level_over_the_limit_is_left_alone():
    control = control_of(**RISING)
    control.limit_db = -50
    sound(control, 0.0)
    assert ticks_to_rise(control) is None


def test_any_arousal_starts_the_wait_for_a_rise_anew():
    sound(control := control_of(rise_db=1, rise_every_s=2), 0.0)
    assert not any(control.count_open_tick(0.0) for _ in range(TICK_HZ))
    control.note_arousal(100.0)
    assert ticks_to_rise(control) == 2 * TICK_HZ


@pytest.mark.parametrize(
    ("status", "cut_s", "from_s", "to_s"),
    [("", None, 10, 17), ("delivered", None, 10.5, 17.5), ("mistimed", 11.0, 10.5, 16)],
)
def test_an_arousal_counts_from_a_sounds_real_onset_until_5_s_after_its_real_end(
    status, cut_s, from_s, to_s
):
    def falls_at(time_s):
        trial = sound(control := control_of(fall_db=4), 10.0, status, slip_s=0.5)
        if cut_s:
            control.settle(Delivery(trial, "cut", cut_s))
        return bool(control.note_arousal(time_s))

    times_s = from_s - 0.01, from_s, to_s, to_s + 0.01
    assert list(map(falls_at, times_s)) == [False, True, True, False]


@pytest.mark.parametrize("status", ["late", "cancelled"])
def test_no_arousal_is_put_down_to_a_sound_that_never_played(status):
    sound(control := control_of(fall_db=4), 10.0, status)
    assert control.note_arousal(11.0) is None


@pytest.mark.parametrize(("fall_db", "rest_s"), [(4, 0), (0, 30), (4, 30)])
def test_one_arousal_is_one_fall_and_one_rest(fall_db, rest_s):
    control = control_of(fall_db=fall_db, rest_s=rest_s)
    assert control.rest_until_s == -math.inf
    sound(control, 10.0)
    assert astuple(control.note_arousal(11.0)) == (11, "lowered", -45 - fall_db)
    assert control.note_arousal(12.0) is None
    assert control.rest_until_s == 11 + rest_s


@pytest.mark.parametrize(("next_s", "falls"), [(177.0, True), (177.1, False)])
def test_a_waking_that_is_told_of_a_minute_late_still_counts(next_s, falls):
    control = control_of(fall_db=4)
    sound(control, 110.0)
    sound(control, next_s)
    assert bool(control.note_arousal(117.0)) == falls
