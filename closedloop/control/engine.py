"""Samples and times in, decisions out. It opens nothing, starts no thread and reads no clock."""

import math
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Floats
from closedloop.control.events import Decision, Event, GateChange
from closedloop.control.gate import STARTING, Gate, Verdict
from closedloop.control.guards import RESTLESS, Alarm
from closedloop.control.polarity import PolarityWatch
from closedloop.control.senses import Sensed, Senses
from closedloop.detectors.base import Detector, Steerable, Ticks, Unsteered
from closedloop.detectors.forecast import ForecastDetector
from closedloop.detectors.forecaster import Forecaster, PhaseEstimate
from closedloop.dsp.montage import Montage
from closedloop.dsp.ring import Ring
from closedloop.dsp.ticks import TICK_HZ, TICK_S
from closedloop.protocol.protocol import Moment, TrialProtocol
from closedloop.protocol.trial import LevelChange
from closedloop.settings import Settings
from closedloop.stages import EPOCH_S
from closedloop.staging.base import StageEstimate, Window


@dataclass(frozen=True)
class Latency:
    """How long after a block's newest sample a sound can begin.

    Live, a block is decided on all at once, and `next_block_s` is the wait for the next one.
    With None, each tick is decided on as if its samples had only just arrived.
    """

    lead_s: float
    next_block_s: float | None = None


class Engine:
    """Guards, detector, gate and protocol. The stager runs outside: see `push` and `stage`.

    An engine that `is_live` also tracks the phase, for display.
    """

    def __init__(
        self,
        settings: Settings,
        montage: Montage,
        rate_hz: float,
        *,
        detector: Detector | Steerable,
        protocol: TrialProtocol,
        start_s: float = 0.0,
        is_live: bool = False,
    ) -> None:
        self.montage = montage
        self.protocol = protocol
        self.senses = Senses(settings.guards, montage, rate_hz, start_s)
        self.phase_channel = montage.phase.name
        self.dead_channels: dict[str, str] = {}
        """What is wrong with each channel that has no signal now."""
        self.gate = Gate(settings.gate)
        self.verdict = STARTING
        self.estimate = StageEstimate.of(0.0, None)
        self.phase = PhaseEstimate()
        self._settings = settings
        self._rate_hz = rate_hz
        self._start_s = start_s
        self._is_live = is_live
        self._detector = detector
        self._aimer: Steerable = (
            detector if isinstance(detector, Steerable) else Unsteered(detector)
        )
        self._news: list[Decision] = []
        needs_tracker = is_live and not isinstance(detector, ForecastDetector)
        self._tracker = Forecaster() if needs_tracker else None
        self._polarity = PolarityWatch()
        self._last_epoch = Ring(1, EPOCH_S * TICK_HZ)
        self._samples = 0

    @property
    def time_s(self) -> float:
        """The end of the signal so far."""
        return self._start_s + self._samples / self._rate_hz

    def successor(self, montage: Montage, rate_hz: float, start_s: float) -> "Engine":
        """Make an engine for a changed stream, which goes on with this one's protocol."""
        self.protocol.end_train()
        engine = Engine(
            self._settings,
            montage,
            rate_hz,
            detector=self._detector,
            protocol=self.protocol,
            start_s=start_s,
            is_live=self._is_live,
        )
        engine.gate.override_until_s = self.gate.override_until_s
        engine.phase_channel = self.phase_channel  # so that a change back is logged
        return engine

    def warnings(self) -> dict[str, str | None]:
        """Say what is wrong with the signal, or None, for each kind of fault."""
        dead = "; ".join(f"{name} {what}" for name, what in self.dead_channels.items())
        return {"channel": dead or None, "polarity": self._polarity.warning}

    def stage(self, estimate: StageEstimate) -> None:
        """Take the stager's answer to a window that `push` returned."""
        self.estimate = estimate
        self.gate.stage(estimate)
        self.protocol.schedule.note_stage(estimate.stage)
        if estimate.stage == "W" and estimate.time_s >= self.gate.override_until_s:
            self._note_level(self.protocol.level.note_arousal(estimate.time_s))
        ends_epoch = round(estimate.time_s) % EPOCH_S == 0
        if ends_epoch and estimate.stage == "N3" and self.verdict.is_open:
            self._polarity.add(self._last_epoch.latest()[0], TICK_HZ)

    def override(self, minutes: float, time_s: float) -> Event:
        """Let the operator score for so long; with 0, hand back to the stager. Return its row."""
        self.gate.override_until_s = time_s + 60 * minutes if minutes else -math.inf
        return Event(time_s, "override", "on" if minutes else "off", duration_s=60 * minutes)

    def push(self, block: Floats, latency: Latency) -> tuple[list[Decision], list[Window]]:
        """Take `Montage.inputs` in µV, as (channels, samples). Return what came of them."""
        if block.shape[1] == 0:
            return [], []
        sensed, windows = self.senses(block)
        return self.decide(sensed, latency), windows

    def decide(self, sensed: Sensed, latency: Latency) -> list[Decision]:
        """The second half of `push`, for whoever has sensed ahead."""
        self._samples = sensed.samples
        if len(sensed.time_s) == 0:
            return []
        newest_s = self._start_s + sensed.newest / self._rate_hz
        if latency.next_block_s is not None:
            newest_s[:] = self.time_s - 1 / self._rate_hz
        ticks = self._ticks(sensed, newest_s, latency)
        self._note_channels(sensed, ticks)
        hopeful = set(self._aimer.look(ticks))
        self._track_phase(ticks)
        return self._go_through(ticks, newest_s, sensed.alarms, hopeful)

    def recheck_gate(self, time_s: float, earliest_s: float) -> list[Decision]:
        """Ask the gate again. Call it after a hold or a stage that came with no samples."""
        if -math.inf < self.gate.override_until_s <= time_s:
            self.gate.override_until_s = -math.inf
            self._news.append(Event(time_s, "override", "lapsed"))
        before = self.verdict
        self.verdict = self.gate.verdict(time_s, self._objection(time_s))
        if not self.verdict.is_open:
            self.protocol.end_train()
        if before.reason != self.verdict.reason or before.text != self.verdict.text:
            self._news.append(GateChange(time_s, earliest_s, self.verdict))
        return self.take_news()

    def take_news(self) -> list[Decision]:
        """Return what has happened, and has not been told yet."""
        news = self._news
        self._news = []
        return news

    def verdict_but_for(self, hold: str) -> Verdict:
        return self.gate.verdict(self.time_s, self._objection(self.time_s), but_for=hold)

    def _objection(self, time_s: float) -> Verdict | None:
        if text := self.protocol.schedule.objection(time_s):
            return Verdict("schedule", text)
        if time_s < (until_s := self.protocol.level.rest_until_s):
            return Verdict("rest", "Resting after an arousal", until_s)
        return None

    def _go_through(
        self, ticks: Ticks, newest_s: Floats, alarms: list[Alarm | None], hopeful: set[int]
    ) -> list[Decision]:
        """Every trial begins here, on a tick with an open gate."""
        protocol = self.protocol
        decisions: list[Decision] = []
        moments = zip(ticks.time_s.tolist(), ticks.earliest_s.tolist(), alarms, strict=True)
        for tick, (time_s, earliest_s, alarm) in enumerate(moments):
            if alarm is not None:
                self._heed(alarm, time_s)
            decisions += self.recheck_gate(time_s, earliest_s)
            if self.verdict.is_open:
                protocol.blocks.count_open_ticks(1)
                self._note_level(protocol.level.count_open_tick(time_s))
            # The detector keeps a pace of its own, so it is asked whether the gate is open or not.
            aims = self._aimer.aims(tick, protocol.wish()) if tick in hopeful else []
            if alarm is not None:
                aims = []
            if self.verdict.is_open and (aims or protocol.is_in_train):
                moment = Moment(float(newest_s[tick]), earliest_s, self.estimate.stage)
                decisions += protocol.trials(aims, moment)
        return decisions

    def _note_channels(self, sensed: Sensed, ticks: Ticks) -> None:
        self._last_epoch.push(sensed.value_uv[None])
        watched = zip(self.montage.watched, sensed.faults, strict=True)
        self.dead_channels = {row.name: faults[-1] for row, faults in watched if faults[-1]}
        row = sensed.phase_rows[-1]
        name = self.montage.phases[row].name
        if name != self.phase_channel:
            time_s = float(ticks.time_s[np.argmax(sensed.phase_rows == row)])
            self._news.append(
                Event(time_s, "channel", name, f"{name} replaces {self.phase_channel}")
            )
            self.phase_channel = name

    def _heed(self, alarm: Alarm, time_s: float) -> None:
        if alarm is not RESTLESS:
            self.gate.alarm(time_s, alarm)
        if alarm.is_disturbance:
            self._note_level(self.protocol.level.note_arousal(time_s))

    def _note_level(self, change: LevelChange | None) -> None:
        if change:
            self._news.append(Event(change.time_s, "level", change.way, level_db=change.level_db))

    def _ticks(self, sensed: Sensed, newest_s: Floats, latency: Latency) -> Ticks:
        earliest_s = newest_s + latency.lead_s
        if latency.next_block_s is None:
            next_newest = np.ceil((sensed.time_s + TICK_S) * self._rate_hz - 1e-6)
            until_s = self._start_s + next_newest / self._rate_hz + latency.lead_s
        else:
            until_s = np.append(earliest_s[:-1], earliest_s[-1] + latency.next_block_s)
        return Ticks(
            time_s=self._start_s + sensed.time_s,
            value_uv=sensed.value_uv,
            fresh_uv=sensed.fresh_uv,
            earliest_s=earliest_s,
            until_s=until_s,
        )

    def _track_phase(self, ticks: Ticks) -> None:
        if self._tracker is not None:
            self.phase = self._tracker(ticks.value_uv, ticks.fresh_uv).newest()
        elif self._is_live and isinstance(self._detector, ForecastDetector):
            self.phase = self._detector.phase
