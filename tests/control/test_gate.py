import numpy as np
import pytest

from closedloop.control.gate import Gate
from closedloop.control.guards import Alarm
from closedloop.settings import GateSettings
from closedloop.staging.base import StageEstimate

N3 = [0, 0, 0.05, 0.95, 0]


def gate_after(answers, **settings):
    gate = Gate(GateSettings(stable_s=5, min_confidence=2, **settings))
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
        ([N3] * 9 + [[0.1, 0, 0, 0.9, 0]], "uncertain"),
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


def test_confidence_is_the_papers_ratio():
    assert StageEstimate.of(0, [0.1, 0.1, 0.2, 0.6, 0]).confidence == pytest.approx(2)
    assert StageEstimate.of(0, [0, 0, 0, 1, 0]).confidence == 10
