import numpy as np
import pytest

from closedloop.control.gate import Gate, Verdict
from closedloop.control.guards import Alarm
from closedloop.settings import GateSettings
from closedloop.staging.base import StageEstimate

N3 = [0, 0, 0.05, 0.95, 0]
WAKE = [1, 0, 0, 0, 0]


def gate_after(answers, **settings):
    gate = Gate(GateSettings(**{"stable_s": 5, "min_confidence": 2, **settings}))
    for second, answer in enumerate(answers):
        gate.stage(StageEstimate.of(second, answer))
    return gate


@pytest.mark.parametrize(
    ("answers", "reason"),
    [
        ([], "starting"),
        ([N3] * 5, "settling"),
        ([N3] * 6, "open"),
        ([N3] * 9 + [[0, 0, 1, 0, 0]], "stage"),
        ([N3] * 9 + [None], "stage"),
        ([N3] * 9 + [[np.nan] * 5], "stage"),
        ([[0, 0, 0.3, 0.7, 0]] * 9, "uncertain"),
        ([N3] * 9 + [[0, 0, 0.3, 0.7, 0]], "open"),
        ([N3] * 9 + [[0, 0, 0.45, 0.55, 0]], "uncertain"),
        ([N3] * 9 + [[0.15, 0, 0, 0.85, 0]], "uncertain"),
        ([N3] * 9 + [None, N3], "settling"),
    ],
)
def test_the_gate_opens_only_in_stable_confident_n3(answers, reason):
    assert gate_after(answers).verdict(len(answers)).reason == reason


def test_doubt_between_two_target_stages_is_no_doubt():
    assert gate_after([[0, 0, 0.5, 0.5, 0]] * 6, stages=("N2", "N3")).verdict(6).is_open


def test_a_stale_stage_closes_it_and_stability_starts_over():
    gate = gate_after([N3] * 10)
    assert gate.verdict(12.5).reason == "stale_stage"
    gate.stage(StageEstimate.of(20, N3))
    assert gate.verdict(20).reason == "settling"


def test_an_alarm_counts_down_and_a_hold_lasts_until_lifted():
    gate = gate_after([N3] * 10)
    gate.alarm(9, Alarm("arousal", "Arousal", 2))
    assert gate.verdict(9.5).describe(9.5) == "Arousal: resumes in 2 s"
    gate.hold("disk", "Disk full")
    assert gate.verdict(11).text == "Disk full"
    gate.hold("disk", None)
    assert gate.verdict(11).is_open


def test_a_stage_is_fresh_for_three_seconds():
    gate = gate_after([N3] * 10)
    assert gate.verdict(12).is_open
    assert not gate.verdict(12.02).is_open


@pytest.mark.parametrize(("next_s", "reason"), [(12, "open"), (12.5, "settling"), (90, "settling")])
def test_stability_outlasts_a_gap_only_while_the_stage_was_fresh(next_s, reason):
    gate = gate_after([N3] * 10)
    gate.stage(StageEstimate.of(next_s, N3))
    assert gate.verdict(next_s).reason == reason


def test_stability_is_counted_from_the_first_wanted_stage():
    gate = gate_after([WAKE] * 2)
    is_open = []
    for second in range(2, 12):
        gate.stage(StageEstimate.of(float(second), N3))
        is_open.append(gate.verdict(second).is_open)
    assert is_open == [False] * 5 + [True] * 5


def test_it_opens_at_the_confidence_asked_for_and_stays_open_down_to_a_quarter_of_it():
    def is_open(*odds):
        answers = [[0, 0, n2, n3, 0] for n3, n2 in odds]
        return gate_after(answers, stable_s=0).verdict(len(answers)).is_open

    assert is_open((3, 1))
    assert not is_open((2.99, 1))
    assert is_open((3, 1), (1.51, 1))
    assert not is_open((3, 1), (1.49, 1))


def test_the_lower_bar_holds_neither_while_settling_nor_after_a_gap():
    doubtful = [0, 0, 0.3, 0.7, 0]
    assert gate_after([N3, doubtful]).verdict(2).reason == "uncertain"
    gate = gate_after([N3], stable_s=0)
    gate.stage(StageEstimate.of(10, doubtful))
    assert gate.verdict(10).reason == "uncertain"


def test_a_certain_stage_meets_the_highest_bar():
    assert gate_after([[0, 0, 0, 1, 0]] * 6, min_confidence=10).verdict(6).is_open


@pytest.mark.parametrize(
    ("answer", "stages", "is_open"),
    [
        ([1, 0, 0, 15, 0], ("N3",), True),
        ([2, 1, 0, 28, 1], ("N3",), True),
        ([2, 2, 0, 27, 1], ("N3",), False),
        ([0, 0, 0, 1, 3], ("R",), True),
        ([1, 0, 0, 0, 5], ("R",), False),
    ],
)
def test_the_chances_of_unwanted_wake_n1_and_rem_may_add_up_to_the_limit(answer, stages, is_open):
    gate = gate_after([answer] * 6, stages=stages, max_wake_probability=1 / 8)
    assert gate.verdict(6).is_open == is_open


@pytest.mark.parametrize("reason", ["arousal", "movement", "channel"])
def test_an_alarm_closes_it_for_exactly_its_hold(reason):
    gate = gate_after([N3] * 10)
    gate.alarm(9, Alarm(reason, "", 2))
    reasons = [gate.verdict(time_s).reason for time_s in (9, 10.98, 11, 11.02)]
    assert reasons == [reason, reason, "open", "open"]


@pytest.mark.parametrize(("options", "is_open"), [({}, False), ({"replaces_earlier": True}, True)])
def test_a_short_alarm_ends_a_long_one_only_if_it_replaces_it(options, is_open):
    gate = gate_after([N3] * 10)
    gate.alarm(8, Alarm("arousal", "Arousal", 20))
    gate.alarm(9, Alarm("channel", "Changing", 1, **options))
    assert not gate.verdict(9.5).is_open
    assert gate.verdict(10).is_open == is_open


@pytest.mark.parametrize("answers", [[], [WAKE]])
def test_outside_the_target_stage_a_bad_channel_is_news_and_an_arousal_is_not(answers):
    gate = gate_after(answers)
    waiting = gate.verdict(1)
    gate.alarm(1, Alarm("arousal", "Arousal", 5))
    assert gate.verdict(1) == waiting
    gate.alarm(1, Alarm("channel", "F3 is flat", 5))
    assert gate.verdict(1).reason == "channel"


def test_it_is_open_from_the_very_start_if_no_stability_is_asked_for():
    assert gate_after([N3], stable_s=0).verdict(0).is_open
    assert not gate_after([]).verdict(0).is_open


def test_the_operators_scoring_overrules_the_stager_until_it_lapses():
    gate = gate_after([WAKE])
    gate.override_until_s = 60.0
    assert [gate.verdict(s).is_open for s in (1, 59.98, 60, 61)] == [True, True, False, False]


def test_an_alarm_closes_it_on_the_operators_scoring_too():
    gate = gate_after([WAKE])
    gate.override_until_s = 60.0
    gate.alarm(9, Alarm("arousal", "Arousal", 2))
    assert [gate.verdict(s).is_open for s in (9, 10.98, 11, 12)] == [False, False, True, True]


@pytest.mark.parametrize("reason", ["stager", "disk", "stream"])
def test_the_operators_scoring_lifts_the_stagers_hold_and_no_other(reason):
    gate = gate_after([N3] * 10)
    gate.hold("stager", "The stager has failed")
    assert not gate.verdict(10).is_open
    gate.override_until_s = 60.0
    gate.hold(reason, "Failed")
    assert gate.verdict(10).is_open == (reason == "stager")


@pytest.mark.parametrize("override_until_s", [0.0, 60.0])
def test_the_protocols_objection_closes_it_whoever_scores(override_until_s):
    gate = gate_after([N3] * 10)
    gate.override_until_s = override_until_s
    assert gate.verdict(10, rest := Verdict("rest", "Resting")) == rest
    assert not rest.is_open


def test_confidence_is_the_papers_ratio():
    assert StageEstimate.of(0, [0.1, 0.1, 0.2, 0.6, 0]).confidence == pytest.approx(2)
    assert StageEstimate.of(0, [0, 0, 0, 1, 0]).confidence == 10


def test_it_tells_what_it_would_say_but_for_one_hold():
    gate = gate_after([N3] * 10)
    gate.hold("audio", "The card is unsteady")
    assert gate.verdict(9).reason == gate.verdict(9, but_for="disk").reason == "audio"
    assert gate.verdict(9, but_for="audio").is_open
    gate.hold("paused", "Paused")
    assert gate.verdict(9, but_for="audio").reason == "paused"
