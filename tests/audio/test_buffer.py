"""The buffer's policy, on a made-up clock and a card that loses 0.45 s at each drop-out."""

import math

import pytest

from closedloop import load_settings
from closedloop.audio.buffer import SIZES_MS, BufferPolicy, sizes_for

STEP_S, SETTLE_S, CHANGE_S = 0.05, 0.45, 0.7


def run(stall_ms, seconds, every_s=1.0, until_s=math.inf, is_wanted=True, sizes_ms=SIZES_MS):
    """A stall is a drop-out unless the buffer is half as long again.

    Return the share of time that was steady, and each change as (time, size).
    """
    policy, steady_s, steps, changes = BufferPolicy(sizes_ms), 0.0, [], []
    for step in range(round(seconds / STEP_S)):
        time_s = step * STEP_S
        is_stall = step % round(every_s / STEP_S) == 0 and time_s < until_s
        if is_stall and policy.buffer_ms < 1.5 * stall_ms:
            steady_s = max(steady_s, time_s + SETTLE_S)
        steps.append(time_s >= steady_s)
        policy.note(STEP_S, steps[-1], is_wanted)
        if policy.change():
            changes.append((time_s, policy.buffer_ms))
            steady_s = time_s + CHANGE_S
    return sum(steps) / len(steps), changes


@pytest.mark.parametrize("every_s", [0.1, 0.5, 1, 3])
def test_under_continuous_stalls_it_grows_until_little_is_lost(every_s):
    share, changes = run(40, 120, every_s)
    assert [size_ms for _, size_ms in changes] == [25, 50, 100]
    assert share > 0.88


def test_a_rare_drop_out_or_one_bad_moment_costs_too_little_to_grow_for():
    assert run(60, 3600, every_s=20)[1] == []
    assert run(60, 600, every_s=0.1, until_s=2)[1] == []


def test_drop_outs_count_for_little_while_no_sound_is_wanted():
    assert run(60, 600, every_s=3, is_wanted=False)[1] == []
    assert run(60, 120, every_s=0.1, is_wanted=False)[1][-1][1] == 100


def test_about_five_calm_minutes_bring_the_first_size_back():
    *_, (grown_s, _), (back_s, size_ms) = run(60, 1200, until_s=60)[1]
    assert size_ms == 15
    assert 300 < back_s - grown_s < 360


def test_neither_stalls_that_no_size_covers_nor_a_stray_one_put_off_the_return_for_long():
    assert run(500, 1200, every_s=0.1, until_s=60)[1][-1] == (pytest.approx(440, abs=20), 15)
    policy = BufferPolicy(SIZES_MS)
    policy.note(5, is_steady=False, is_wanted=True)
    assert policy.change()
    for step_s, is_steady in ((290, True), (2, False), (60, True)):
        policy.note(step_s, is_steady, is_wanted=True)
    assert (policy.change(), policy.buffer_ms) == (True, 15)


def test_a_size_that_fails_again_at_once_is_tried_ever_more_seldom():
    share, changes = run(60, 4 * 3600)
    tried_s = [time_s for time_s, size_ms in changes if size_ms == 15]
    assert [round(time_s / 300) for time_s in tried_s[:3]] == [1, 3, 7]
    assert share > 0.995


@pytest.mark.parametrize(
    ("override", "sizes_ms"),
    [
        ("detector.kind=forecast", [15, 25, 50, 100]),
        ("detector.kind=spindle", [15, 25, 50, 100]),
        ("detector.kind=inflection", [50, 100]),
        ("detector.kind=forecast masking.noise=pink", [50, 100]),
        ("audio.buffer_ms=20 masking.noise=pink", [20]),
    ],
)
def test_only_a_night_that_gains_from_it_starts_short(override, sizes_ms):
    assert list(sizes_for(load_settings(overrides=override.split()))) == sizes_ms


def test_a_set_size_is_kept():
    assert run(60, 600, sizes_ms=[20])[1] == []
