"""The protocol's answers to aims, with a catalogue of three sounds."""

import math
from dataclasses import replace

import pytest

from closedloop import Aim, load_settings
from closedloop.audio.bank import catalogue_of
from closedloop.detectors.base import Wish
from closedloop.dsp.ticks import TICK_HZ
from closedloop.protocol.protocol import Moment, Progress, TrialProtocol
from closedloop.protocol.trial import Catalogue, Delivery

PHASES = (
    "detector.kind=forecast",
    "protocol.trials=[{name='up', target_phase=90}, {name='down', target_phase=270}]",
)
KINDS = "protocol.trials=[{name='x'}, {name='y'}, {name='z'}]"
TIMED = "protocol.train=3", "protocol.train_interval_ms=1000"


def protocol_of(*overrides, duration_s=0.25):
    settings = load_settings(overrides=["protocol.off=0", *overrides])
    sounds = {kind.name: tuple("abc") for kind in settings.protocol.kinds}
    catalogue = Catalogue(sounds, dict.fromkeys("abc", duration_s), dict.fromkeys("abc", -30.0))
    return TrialProtocol(settings, catalogue)


def answer(protocol, earliest_s, *aims):
    return protocol.trials(list(aims), Moment(earliest_s - 0.1, earliest_s, "N3"))


def offer(protocol, *onsets_s):
    return [trial for onset_s in onsets_s for trial in answer(protocol, onset_s, Aim(0, onset_s))]


def places(trials):
    return [(trial.onset_s, trial.rank) for trial in trials]


def test_a_trial_carries_its_sound_and_the_level_of_its_moment():
    protocol = TrialProtocol(settings := load_settings(), catalogue_of(settings))
    (first,) = offer(protocol, 1.0)
    protocol.level.set(0.0)
    (second,) = offer(protocol, 2.0)
    assert (first.sound, first.duration_s) == ("pink noise", 0.04)
    assert (first.level_db, second.level_db) == (-45, -25)


@pytest.mark.parametrize(("offset_db", "level_db"), [(5, -40), (20, -30)])
def test_a_kind_has_its_offset_as_far_as_its_sound_fits_under_the_ceiling(offset_db, level_db):
    (trial,) = offer(protocol_of(f"protocol.trials=[{{level_offset_db={offset_db}}}]"), 1.0)
    assert trial.level_db == level_db


@pytest.mark.parametrize("offset_db", [0, 3, -2])
def test_a_step_down_is_heard_also_if_the_ceiling_held_the_sound_back(offset_db):
    kinds = f"protocol.trials=[{{level_offset_db={offset_db}}}]"
    protocol = protocol_of(kinds, "stimulus.level_db=-28")
    protocol.level.set(-25)
    before = offer(protocol, 1.0)
    protocol.level.set(protocol.level.level_db - 1)
    assert [trial.level_db for trial in before + offer(protocol, 2.0)] == [-30, -31]


def test_a_sound_that_is_held_back_or_silent_does_not_hold_back_the_others():
    loudest_db = {"a": -40.0, "b": -25.0, "c": -math.inf}
    catalogue = Catalogue({"default": tuple("abc")}, dict.fromkeys("abc", 0.1), loudest_db)
    settings = load_settings(overrides=["stimulus.level_db=-28", "protocol.off=0"])
    found = offer(TrialProtocol(settings, catalogue), 1.0, 2.0, 3.0)
    assert {trial.sound: trial.level_db for trial in found} == loudest_db | {"b": -28}


def test_a_night_of_silent_sounds_alone_keeps_its_level():
    catalogue = Catalogue({"default": ("a",)}, {"a": 0.1}, {"a": -math.inf})
    assert TrialProtocol(load_settings(), catalogue).level.level_db == -45


@pytest.mark.parametrize(("onset_s", "taken"), [(9.99, 0), (10.0, 1), (13.0, 1), (13.01, 0)])
def test_an_aim_is_taken_only_if_it_is_neither_past_nor_far_ahead(onset_s, taken):
    assert len(answer(protocol_of(), 10.0, Aim(0, onset_s))) == taken


def test_an_aim_that_is_past_does_not_hide_the_next():
    assert places(answer(protocol_of(), 10.0, Aim(0, 9.0), Aim(0, 11.0))) == [(11, 1)]


@pytest.mark.parametrize(
    ("setting", "duration_s", "next_s"),
    [
        ("pause_s=0", 0.25, 10.5),
        ("pause_s=0", 1.5, 11.5),
        ("train=2", 0.75, 10.75),
        ("pause_s=3", 0.75, 13.75),
    ],
)
def test_a_sound_waits_for_half_a_second_the_last_ones_end_and_the_pause(
    setting, duration_s, next_s
):
    protocol = protocol_of(f"protocol.{setting}", duration_s=duration_s)
    found = offer(protocol, 10.0, next_s - 1e-4, next_s - 1e-12)
    assert [trial.onset_s for trial in found] == [10, next_s - 1e-12]


def test_a_second_click_shares_its_block_and_never_comes_alone():
    protocol = protocol_of("protocol.on=1", "protocol.off=1", KINDS)
    first, second = answer(protocol, 1.0, Aim(0, 1.0), Aim(0, 2.0, follows=True))
    assert (second.block, second.position, second.rank, second.kind) == (1, 2, 2, first.kind)
    assert answer(protocol, 2.1, Aim(0, 2.1), Aim(0, 3.1, follows=True)) == []


def test_a_second_click_follows_the_aim_just_before_it():
    found = answer(protocol_of(KINDS), 1.0, Aim(0, 1.0), Aim(0, 2.0), Aim(0, 3.0, follows=True))
    assert found[0].kind != found[1].kind == found[2].kind


def test_a_train_takes_each_wave_that_comes_within_2_s():
    protocol = protocol_of("protocol.train=3")
    found = offer(protocol, 1.0, 3.0, 4.0, 5.0, 7.1)
    assert places(found) == [(1, 1), (3, 2), (4, 3), (5, 1), (7.1, 1)]
    assert places(answer(protocol, 8.0, Aim(0, 9.5))) == [(9.5, 1)]


def test_the_detector_is_asked_for_the_phase_of_the_kind_whose_turn_it_is():
    protocol = protocol_of(*PHASES, "protocol.train=2")
    for onset_s in range(0, 40, 10):
        wish = protocol.wish()
        assert not (wish.is_following or protocol.is_in_train)
        (trial,) = offer(protocol, onset_s)
        assert wish.phase_deg == {"up": 90, "down": 270}[trial.kind]
        assert protocol.wish() == Wish(wish.phase_deg, is_following=True)
        assert protocol.is_in_train
        offer(protocol, onset_s + 1)


@pytest.mark.parametrize("seed", range(4))
@pytest.mark.parametrize("earliest_s", [2.0, 4.0])
def test_a_wave_found_for_one_phase_never_begins_a_train_of_another(earliest_s, seed):
    protocol = protocol_of(*PHASES, "protocol.train=3", f"protocol.seed={seed}")
    offer(protocol, 1.0)
    assert answer(protocol, earliest_s, Aim(0, 4.0)) == []
    assert places(offer(protocol, 4.0)) == [(4, 1)]


@pytest.mark.parametrize("earliest_s", [2.0, 4.0])
def test_a_wave_too_late_for_a_train_may_begin_one_of_the_same_phase(earliest_s):
    kinds = "protocol.trials=[{name='x', target_phase=90}, {name='y', target_phase=90}]"
    offer(protocol := protocol_of(kinds, "protocol.train=3"), 1.0)
    assert places(answer(protocol, earliest_s, Aim(0, 4.0))) == [(4, 1)]


def test_a_timed_train_plans_each_sound_just_ahead_and_takes_no_aims():
    offer(protocol := protocol_of(*TIMED), 10.0)
    assert not protocol.wish().is_following
    assert answer(protocol, 10.69, Aim(0, 10.8)) == []
    assert places(answer(protocol, 10.71)) == [(11, 2)]
    assert places(answer(protocol, 12.0)) == [(12, 3)]
    assert not protocol.is_in_train


def test_a_timed_train_that_has_missed_a_sound_is_over():
    offer(protocol := protocol_of(*TIMED), 10.0)
    assert answer(protocol, 11.01) == []
    assert not protocol.is_in_train


def test_a_train_ends_with_its_block_of_seconds():
    protocol = protocol_of(*TIMED, "protocol.unit=seconds", "protocol.on=1", "protocol.off=9")
    offer(protocol, 10.0)
    protocol.blocks.count_open_ticks(TICK_HZ)
    assert answer(protocol, 10.9) == []
    assert protocol.describe(10.9) == "block 2 (off)"


@pytest.mark.parametrize(("onset_s", "taken"), [(69.75, 1), (69.8, 0)])
def test_a_sound_must_end_within_the_schedule(onset_s, taken):
    offer(protocol := protocol_of("schedule.for_min=1", "protocol.train=3"), 10.0)
    assert len(offer(protocol, onset_s)) == protocol.is_in_train == taken


@pytest.mark.parametrize(
    ("status", "comes_again"),
    [("late", True), ("cancelled", True), ("delivered", False), ("mistimed", False)],
)
def test_a_trial_that_never_played_keeps_its_turn_and_does_not_count(status, comes_again):
    protocol = protocol_of(KINDS, "schedule.max_sounds=9")
    (first,) = offer(protocol, 1.0)
    protocol.settle(Delivery(first, status, 1.0))
    (second,) = offer(protocol, 2.0)
    assert ((second.kind, second.sound) == (first.kind, first.sound)) == comes_again
    assert protocol.describe(2.0) == f"{2 - comes_again} of 9 sounds"


@pytest.mark.parametrize("status", ["delivered", "late"])
def test_a_train_is_one_turn_of_its_kind_whatever_becomes_of_its_later_sounds(status):
    protocol, firsts = protocol_of(KINDS, "protocol.train=2"), []
    for onset_s in range(0, 120, 10):
        first, second = offer(protocol, onset_s, onset_s + 1)
        protocol.settle(Delivery(second, status, second.onset_s))
        firsts.append(first.kind)
    assert firsts == [trial.kind for trial in offer(protocol_of(KINDS), *range(12))]


def test_a_resumed_night_goes_on_with_its_decks_blocks_schedule_and_limits():
    whole = offer(protocol_of(KINDS), *range(12))
    gone = replace(whole[0], onset_s=-1.0, kind="no longer a kind")
    protocol = protocol_of(KINDS)
    protocol.resume(
        Progress(
            begun=[gone, *whole[:4]], last_block=2, sleep_s=7, level_limit_db=0, rest_until_s=3
        )
    )
    assert (protocol.schedule.sounds, protocol.schedule.sleep_s) == (5, 7)
    assert (protocol.level.limit_db, protocol.level.rest_until_s) == (-30, 3)
    assert offer(protocol, *range(4, 12)) == whole[4:]


def test_a_resume_with_no_progress_changes_nothing():
    fresh, resumed = protocol_of(), protocol_of()
    resumed.resume(Progress())
    assert vars(resumed.level) == vars(fresh.level)
    assert resumed.schedule.sleep_s == 0
    assert offer(resumed, 1.0) == offer(fresh, 1.0)


def test_the_rule_never_undoes_the_operators_turning_down():
    protocol = protocol_of("level_rule.rise_db=3", "level_rule.rise_every_s=1")
    protocol.level.set(-47)
    for second in range(10):
        (trial,) = offer(protocol, float(second))
        protocol.settle(Delivery(trial, "delivered", trial.onset_s))
        assert not any(protocol.level.count_open_tick(second) for _ in range(50))
    assert trial.level_db == -47


def test_each_round_of_sounds_holds_each_once():
    sounds = [trial.sound for trial in offer(protocol_of(), *range(30))]
    assert [sorted(sounds[first : first + 3]) for first in range(0, 30, 3)] == [list("abc")] * 10
