"""The guards' rules on scripted trouble, tick by tick; then their hearing, on tones."""

from itertools import groupby
from types import SimpleNamespace

import numpy as np
import pytest

from closedloop.control.guards import RESTLESS, Guards
from closedloop.control.senses import Senses
from closedloop.dsp.montage import Derivation, Montage
from closedloop.dsp.ticks import TICK_HZ, Sampled
from closedloop.settings import GuardSettings
from tests.rigs.signals import slow_waves

RATE_HZ = 250
STEP = RATE_HZ // TICK_HZ
BLOCK_TICKS = 70
NAMES = ("F3", "C3", "O1", "F4", "Fz")
F3, C3, O1, F4, FZ = (Derivation(name, ((i, 1.0),)) for i, name in enumerate(NAMES))
PLAIN = Montage(F3, (C3, O1))
SPARED = Montage(F3, (C3, O1), spares=(F4,))

# An alarm's reason, its hold, and whether it is a disturbance.
BAD_CHANNEL = ("channel", 3, False)
TWITCH = ("arousal", 3, False)
AROUSAL = ("arousal", 20, True)
MOVEMENT = ("movement", 20, True)


@pytest.fixture
def guard(monkeypatch):
    """Take troubles as (channel, kind, first tick, end), and return each tick's alarm and row.

    Bursts and restlessness come from a stand-in, since a filter would blur their ends.
    """

    def run(*troubles, montage=PLAIN, moved_uv=150, **settings):
        count = max(end for *_, end in troubles) + 1
        inputs = slow_waves((count + BLOCK_TICKS) / TICK_HZ, channels=len(NAMES))
        rows = inputs[[row.inputs[0] for row in montage.watched]]
        values_uv = rows[:, ::STEP].copy()
        for channel, kind, first, end in troubles:
            if kind == "lost":  # a channel counts as lost for 0.1 s more
                inputs[channel.inputs, first * STEP : end * STEP - RATE_HZ // 10] = np.nan
            elif kind == "moved":
                own = [row.terms == channel.terms for row in montage.watched]
                values_uv[own, first:end] = np.resize([moved_uv, -moved_uv], end - first)

        def fast_watch(row):
            def ticks_of(kind):
                spans = [t[2:] for t in troubles if (t[0].terms, t[1]) == (row.terms, kind)]
                return {i for i in range(BLOCK_TICKS) for a, b in spans if a <= start + i < b}

            return lambda *_: (ticks_of("burst"), ticks_of("restless"))

        watches = map(fast_watch, montage.watched)
        monkeypatch.setattr("closedloop.control.guards.FastWatch", lambda *_: next(watches))
        guards = Guards(GuardSettings(max_amplitude_uv=120, **settings), montage, RATE_HZ)
        done = SimpleNamespace(alarms=[], phase_rows=[])
        for start in range(0, count, BLOCK_TICKS):
            ticks = start + np.arange(BLOCK_TICKS)
            samples = slice(start * STEP, (start + BLOCK_TICKS) * STEP)
            values = values_uv[:, ticks]
            sampled = Sampled(ticks / TICK_HZ, (ticks - start) * STEP, values, values)
            block = guards.update(inputs[list(montage.inputs), samples], rows[:, samples], sampled)
            done.alarms += block.alarms
            done.phase_rows += block.phase_rows.tolist()
        return done

    return run


def runs(done):
    """Return (first tick, end, reason, hold, is disturbance) for each run of one alarm."""
    found, first = [], 0
    for alarm, same in groupby(done.alarms):
        end = first + len(list(same))
        if alarm:
            found.append((first, end, alarm.reason, alarm.hold_s, alarm.is_disturbance))
        first = end
    return found


def changes(done):
    """Return (tick, hold) for each alarm that replaces the earlier ones."""
    return [(i, a.hold_s) for i, a in enumerate(done.alarms) if a and a.replaces_earlier]


@pytest.mark.parametrize("channel", [F3, C3, O1], ids=lambda channel: channel.name)
@pytest.mark.parametrize(
    ("kind", "alarm"),
    [("burst", TWITCH), ("moved", MOVEMENT), ("restless", ("restless", 0, False))],
)
def test_a_stir_on_any_channel_is_an_alarm_on_just_its_ticks(guard, channel, kind, alarm):
    done = guard((channel, kind, 100, 110))
    assert runs(done) == [(100, 110, *alarm)]
    assert not changes(done)


@pytest.mark.parametrize(
    ("kinds", "reason"),
    [
        (("restless", "burst"), "arousal"),
        (("restless", "moved"), "movement"),
        (("burst", "moved"), "movement"),
        (("restless", "burst", "moved"), "movement"),
        (("restless", "burst", "moved", "lost"), "channel"),
    ],
)
def test_the_gravest_trouble_is_the_alarm(guard, kinds, reason):
    done = guard(*((F3, kind, 100, 110) for kind in kinds))
    assert [run[:3] for run in runs(done)] == [(100, 110, reason)]


@pytest.mark.parametrize(("moved_uv", "count"), [(120, 0), (-120, 0), (121, 1), (-121, 1)])
def test_movement_is_a_swing_past_the_limit_either_way(guard, moved_uv, count):
    done = guard((C3, "moved", 100, 101), moved_uv=moved_uv)
    assert len(runs(done)) == count


def test_a_lost_phase_channel_is_an_alarm_that_names_the_fault(guard):
    done = guard((F3, "lost", 100, 400))
    assert runs(done) == [(100, 400, *BAD_CHANNEL)]
    assert done.alarms[100].text == "F3 has missing samples"


def test_lost_staging_channels_are_an_alarm_only_while_none_is_left(guard):
    done = guard((C3, "lost", 100, 200), (O1, "lost", 150, 250))
    assert runs(done) == [(150, 200, *BAD_CHANNEL)]
    assert runs(guard((C3, "lost", 100, 200), montage=Montage(F3, (C3,)))) == [
        (100, 200, *BAD_CHANNEL)
    ]


def test_a_lost_channels_swings_are_no_movement(guard):
    assert not runs(guard((C3, "lost", 100, 200), (C3, "moved", 120, 130)))


def test_a_burst_turns_from_a_twitch_into_an_arousal_after_three_quarters_of_a_second(guard):
    assert runs(guard((C3, "burst", 100, 200))) == [(100, 137, *TWITCH), (137, 200, *AROUSAL)]


def test_a_twitch_holds_no_longer_than_an_arousal(guard):
    assert guard((C3, "burst", 100, 101), arousal_hold_s=1).alarms[100].hold_s == 1


@pytest.mark.parametrize("first", [10, 200])
@pytest.mark.parametrize(("calm", "twitch"), [(1, 7), (150, 7), (151, 37), (300, 37)])
def test_bursts_add_up_across_three_seconds_of_calm_and_no_more(guard, first, calm, twitch):
    again = first + 30 + calm
    done = guard((C3, "burst", first, first + 30), (O1, "burst", again, again + 50))
    assert runs(done)[1:] == [
        (again, again + twitch, *TWITCH),
        (again + twitch, again + 50, *AROUSAL),
    ]


@pytest.mark.parametrize("kind", ["lost", "burst", "moved", "restless"])
def test_a_spare_that_is_not_in_use_raises_no_alarm(guard, kind):
    assert not runs(guard((F4, kind, 100, 400), montage=SPARED))


@pytest.mark.parametrize("kind", ["lost", "burst", "moved"])
def test_after_three_seconds_of_trouble_of_its_own_a_channel_gives_way_to_a_spare(guard, kind):
    done = guard((F3, kind, 100, 600), (F4, "moved", 500, 510), montage=SPARED)
    assert done.phase_rows[:600] == [0] * 250 + [1] * 350
    assert changes(done) == [(250, 5)]
    assert runs(done)[-2:] == [(250, 251, "channel", 5, False), (500, 510, *MOVEMENT)]


def test_a_spare_in_trouble_is_passed_over(guard):
    montage = Montage(F3, (C3, O1), spares=(F4, FZ))
    done = guard((F3, "lost", 100, 600), (F4, "burst", 200, 210), montage=montage)
    assert done.phase_rows[249:251] == [0, 2]


@pytest.mark.parametrize("kind", ["burst", "moved"])
@pytest.mark.parametrize("other", [C3, O1], ids=lambda channel: channel.name)
def test_trouble_that_a_staging_channel_shares_changes_no_channel(guard, other, kind):
    done = guard((F3, "burst", 100, 400), (other, kind, 100, 400), montage=SPARED)
    assert not any(done.phase_rows)


def test_a_phase_channel_that_also_stages_shares_no_trouble_with_itself(guard):
    montage = Montage(F3, (C3, Derivation("EEG F3", F3.terms)), spares=(F4,))
    assert changes(guard((F3, "burst", 100, 400), montage=montage)) == [(250, 5)]


def test_the_other_staging_channel_is_heeded_when_the_phase_channel_also_stages(guard):
    done = guard((C3, "moved", 100, 110), montage=Montage(F3, (F3, C3)))
    assert runs(done) == [(100, 110, *MOVEMENT)]


def test_a_change_of_channel_keeps_the_hold_that_a_staging_channel_raised(guard):
    done = guard((F3, "lost", 100, 400), (C3, "moved", 150, 161), montage=SPARED)
    ((tick, hold_s),) = changes(done)
    assert tick == 250
    assert tick / TICK_HZ + hold_s == pytest.approx(160 / TICK_HZ + 20)


def test_the_bursts_of_a_channel_that_was_dropped_do_not_count_against_its_spare(guard):
    done = guard((F3, "burst", 100, 400), (F4, "burst", 300, 350), montage=SPARED)
    assert runs(done)[-2:] == [(300, 337, *TWITCH), (337, 350, *AROUSAL)]


def alarms_of(added_uv):
    """Add a signal to a quiet phase channel from 8 s on, and return the alarms from then on."""
    times_s = np.arange(16 * RATE_HZ) / RATE_HZ
    quiet = 80 * np.sin(2 * np.pi * times_s) + 0.2 * np.sin(2 * np.pi * 31 * times_s)
    data = np.array([quiet, quiet])
    data[0, 8 * RATE_HZ :] += added_uv(times_s[: 8 * RATE_HZ])
    sensed, _ = Senses(GuardSettings(), Montage(F3, (C3,)), RATE_HZ)(data)
    return [None if alarm is RESTLESS else alarm for alarm in sensed.alarms[8 * TICK_HZ :]]


def tone(hz, uv):
    return lambda times_s: uv * np.minimum(2 * times_s, 1) * np.sin(2 * np.pi * hz * times_s)


@pytest.mark.parametrize(
    ("hz", "ignored_uv", "heard_uv"), [(16, 30, 45), (20, 5.6, 6.4), (28, 4, 4.5), (40, 6.2, 7.1)]
)
def test_an_arousal_is_heard_from_20_to_40_hz_and_only_faintly_near_spindles(
    hz, ignored_uv, heard_uv
):
    assert not any(alarms_of(tone(hz, ignored_uv)))
    assert {alarm.reason for alarm in alarms_of(tone(hz, heard_uv)) if alarm} == {"arousal"}


def test_a_sudden_burst_is_heard_within_a_fifth_of_a_second():
    alarms = alarms_of(lambda times_s: 8 * np.sin(2 * np.pi * 28 * times_s))
    assert alarms[TICK_HZ // 5].reason == "arousal"
