"""Carry out the engine's decisions, alike in live and in simulated runs."""

from collections import deque
from collections.abc import Callable
from typing import Protocol

from closedloop.audio.cue import Cue
from closedloop.audio.player import Player
from closedloop.control.events import Decision, Event, GateChange
from closedloop.dsp.units import gain_of
from closedloop.formats.session.journal import Journal
from closedloop.protocol.protocol import TrialProtocol
from closedloop.protocol.trial import BEGUN, Delivery, Trial
from closedloop.triggers.sender import Pulse, TriggerSender


class Axis(Protocol):
    """Ties the recording's time axis to the player's clock."""

    @property
    def speed(self) -> float:
        """Seconds of the axis in one of the clock."""

    def clock_s(self, axis_s: float) -> float: ...


class Playback:
    """Hands trials to the player, and logs what became of them. Only this knows the condition."""

    def __init__(
        self,
        *,
        condition: str,
        player: Player,
        journal: Journal,
        protocol: TrialProtocol,
        axis: Axis,
        trigger: TriggerSender | None = None,
        on_sound: Callable[[float], None] = lambda clock_s: None,
    ) -> None:
        self.axis = axis
        self._condition = condition
        self._player = player
        self._journal = journal
        self._protocol = protocol
        self._trigger = trigger
        self._on_sound = on_sound
        self._pulses: dict[Trial, Pulse] = {}
        self._owed: deque[tuple[float, Pulse]] = deque()
        """The onset of each sound that has begun, until its pulse is accounted for."""

    def act(self, decision: Decision) -> None:
        if isinstance(decision, GateChange):
            if not decision.verdict.is_open:
                self.silence()
            self._journal.gate(decision)
        elif isinstance(decision, Event):
            self._journal.event(decision)
        else:
            self._play(decision)

    def silence(self) -> None:
        """Cancel every sound that can still be stopped, and fade out one that plays."""
        self._player.cancel()
        self.settle()

    def settle(self) -> None:
        """Log the sounds whose fate the player now knows."""
        for outcome in self._player.poll():
            cue = outcome.cue
            if cue.trial is None:
                continue
            slip_s = (outcome.time_s - cue.onset_s) * self.axis.speed
            delivery = Delivery(cue.trial, outcome.status, cue.trial.onset_s + slip_s)
            self._protocol.settle(delivery)
            self._journal.delivery(delivery)
            if outcome.status in BEGUN and cue.gain > 0:
                self._on_sound(outcome.time_s)
            pulse = self._pulses.pop(cue.trial, None)
            if pulse and outcome.status in BEGUN:
                self._owed.append((delivery.time_s, pulse))
        while self._owed and self._owed[0][1].status:
            self._log_pulse(*self._owed.popleft())

    def close(self) -> None:
        """Silence all, and log the last of it."""
        self._player.close()
        if self._trigger:
            self._trigger.close()
        self.settle()
        while self._owed:
            self._log_pulse(*self._owed.popleft())

    def _log_pulse(self, onset_s: float, pulse: Pulse) -> None:
        if pulse.status != "sent":
            self._journal.event(Event(onset_s, "pulse", pulse.status or "missing"))

    def _play(self, trial: Trial) -> None:
        is_heard = self._condition == "stim" and trial.type == "on"
        gain = gain_of(trial.level_db) if is_heard else 0.0
        onset_s = self.axis.clock_s(trial.onset_s)
        is_going_out = self._player.play(Cue(onset_s, trial.sound, gain, trial))
        if self._trigger and (pulse := self._trigger.schedule(trial, onset_s, is_going_out)):
            self._pulses[trial] = pulse
