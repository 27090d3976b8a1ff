"""What `Playback` hands to a player and a trigger, and what it tells of their answers."""

from types import SimpleNamespace
from unittest.mock import Mock

import pytest

from closedloop.audio.cue import Cue, Outcome
from closedloop.audio.playback import Playback
from closedloop.control.events import Event, GateChange
from closedloop.protocol.trial import Delivery
from closedloop.triggers.sender import Pulse
from tests.rigs.trials import trial_at


class Rig:
    """The axis runs at four times the clock's speed."""

    def __init__(self, condition="stim"):
        self.player, self.journal, self.protocol, self.trigger = Mock(), Mock(), Mock(), Mock()
        self.player.poll.return_value = []
        self.heard_s = []
        self.playback = Playback(
            condition=condition,
            player=self.player,
            journal=self.journal,
            protocol=self.protocol,
            axis=SimpleNamespace(speed=4.0, clock_s=lambda axis_s: 100 + axis_s / 4),
            trigger=self.trigger,
            on_sound=self.heard_s.append,
        )

    def play(self, trial, status="delivered", slip_s=0.0):
        pulse = self.trigger.schedule.return_value = Pulse(0.0, 1, bool)
        self.playback.act(trial)
        (cue,) = self.player.play.call_args.args
        test_sound = Outcome(Cue(0.0, "a", 1.0), "delivered", 0.0)
        self.player.poll.return_value = [test_sound, Outcome(cue, status, cue.onset_s + slip_s)]
        self.playback.settle()
        self.player.poll.return_value = []
        return cue, pulse

    def events(self):
        return [call.args[0] for call in self.journal.event.call_args_list]


@pytest.mark.parametrize(
    ("condition", "type", "gain"),
    [("stim", "on", 0.01), ("stim", "off", 0), ("sham", "on", 0), ("sham", "off", 0)],
)
def test_only_an_on_trial_in_stim_has_a_gain_and_all_get_a_pulse(condition, type, gain):
    rig, trial = Rig(condition), trial_at(8.0, type=type)
    cue, _ = rig.play(trial)
    assert cue == Cue(102.0, "a", pytest.approx(gain), trial)
    rig.trigger.schedule.assert_called_once_with(trial, 102.0, rig.player.play.return_value)
    assert rig.heard_s == ([102] if gain else [])


@pytest.mark.parametrize("status", ["delivered", "mistimed", "late", "cancelled", "cut"])
def test_the_protocol_and_the_record_get_the_same_account_at_the_real_time(status):
    rig, trial = Rig(), trial_at(8.0)
    rig.play(trial, status, slip_s=0.25)
    rig.playback.close()
    rig.protocol.settle.assert_called_once_with(Delivery(trial, status, 9.0))
    rig.journal.delivery.assert_called_once_with(Delivery(trial, status, 9.0))
    has_begun = status in ("delivered", "mistimed")
    assert rig.heard_s == [102.25] * has_begun
    assert rig.events() == [Event(9.0, "pulse", "missing")] * has_begun


def test_a_sound_that_came_early_is_logged_early():
    rig, trial = Rig(), trial_at(8.0)
    rig.play(trial, slip_s=-0.25)
    rig.journal.delivery.assert_called_once_with(Delivery(trial, "delivered", 7.0))


def test_each_pulse_that_was_not_sent_on_time_gets_a_row_once_that_is_known():
    rig = Rig()
    pulses = [rig.play(trial_at(onset_s))[1] for onset_s in (4.0, 8.0, 12.0, 16.0)]
    assert rig.events() == []
    for pulse, status in zip(pulses, ("late", "sent", "missing"), strict=False):
        pulse.status = status
    rig.playback.settle()
    assert rig.events() == [Event(4.0, "pulse", "late"), Event(12.0, "pulse", "missing")]


@pytest.mark.parametrize("is_open", [True, False])
def test_a_closing_gate_cancels_all_sounds(is_open):
    rig, change = Rig(), GateChange(1.0, 1.1, Mock(is_open=is_open))
    rig.playback.act(change)
    rig.journal.gate.assert_called_once_with(change)
    assert rig.player.cancel.called != is_open


def test_closing_closes_the_player_and_the_trigger():
    (rig := Rig()).playback.close()
    assert rig.player.close.called and rig.trigger.close.called
