"""The live tick: pull samples, drive the engine, hand its decisions to the devices."""

import logging
import statistics
from collections import deque
from collections.abc import Callable

import numpy as np

from closedloop.arrays import Floats
from closedloop.control.engine import Engine, Latency
from closedloop.control.events import Decision, Event, GateChange, Target
from closedloop.devices.inlet import EegInlet
from closedloop.devices.lsl import now_s
from closedloop.devices.markers import MarkerOutlet
from closedloop.devices.player import Cue, Outcome, Player
from closedloop.devices.sample_clock import Piece
from closedloop.dsp.montage import Montage
from closedloop.dsp.ticks import TICK_S
from closedloop.formats.session import SessionWriter
from closedloop.runtime.journal import Journal
from closedloop.runtime.snapshot import Snapshot
from closedloop.runtime.workers import DiskWorker, StagingWorker
from closedloop.settings import Settings

log = logging.getLogger(__name__)

MAX_RATE_ERROR = 0.02
_PULL_TIMEOUT_S = 2 * TICK_S


class Loop:
    """Everything here runs on the one acquisition thread."""

    def __init__(
        self,
        settings: Settings,
        audible: bool,
        engine: Engine,
        montage: Montage,
        inlet: EegInlet,
        player: Player,
        markers: MarkerOutlet,
        writer: SessionWriter,
        staging: StagingWorker,
        disk: DiskWorker,
        on_sound: Callable[[float], None],
    ) -> None:
        self._settings = settings
        self._audible = audible
        self._engine = engine
        self._inputs = list(montage.inputs)
        self._inlet = inlet
        self._player = player
        self._markers = markers
        self._writer = writer
        self._staging = staging
        self._disk = disk
        self._on_sound = on_sound
        self._rate_hz = inlet.layout.rate_hz
        self._journal = Journal(writer, player.sound_s, self._mark)
        self._began_s = self._pulled_s = now_s()
        self._intervals_s: deque[float] = deque([TICK_S], maxlen=25)
        self._latency_s = 0.0
        self._failure: str | None = None
        self._journal.gate(GateChange(0.0, 0.0, engine.verdict))

    def step(self) -> None:
        """Wait for the samples of the next tick, 40 ms at most, and act on them."""
        pieces = self._inlet.pull(self._engine.sampler.samples_to_next_tick, _PULL_TIMEOUT_S)
        # On disk first: whatever goes wrong below, these samples are kept.
        blocks = [block for piece in pieces for block in self._record(piece)]
        try:
            self._control(blocks)
        except Exception as error:
            self._fail(error)

    def _fail(self, error: Exception) -> None:
        """A fault in the control path ends stimulation for the night, but not the recording."""
        self._player.cancel()
        if self._failure is None:
            log.info("The loop's error:", exc_info=True)
            self._failure = f"Stimulation has stopped on an internal error ({error!r})"

    def _control(self, blocks: list[Floats]) -> None:
        for outcome in self._player.poll():
            self._settle(outcome)
        self._take_stages()
        self._check_health()
        if blocks:
            self._intervals_s.append(now_s() - self._pulled_s)
            self._pulled_s = now_s()
        for block in blocks if self._failure is None else ():
            decisions, windows = self._engine.push(block, self._latency(block.shape[1]))
            self._act(decisions)
            for window in windows:
                self._staging.submit(window)

    def finish(self, why: str) -> None:
        """Silence the output, and record all that is still under way."""
        self._player.close()
        for piece in self._inlet.clock.flush():
            self._record(piece)
        for outcome in self._player.poll():
            self._settle(outcome)
        self._staging.close()
        self._take_stages()
        self._journal.event(Event(self.time_s, "end", why))

    @property
    def time_s(self) -> float:
        return self._inlet.clock.count / self._rate_hz

    @property
    def elapsed_s(self) -> float:
        """Time on the recording's axis, which goes on while the stream is lost."""
        if not self._inlet.clock.count:
            return now_s() - self._began_s
        return (
            self.time_s
            if self._inlet.fault is None and self._age_s() < 2
            else self._axis_s(now_s())
        )

    def snapshot(self) -> Snapshot:
        engine, journal = self._engine, self._journal
        return Snapshot(
            self.time_s,
            engine.estimate,
            engine.verdict,
            journal.summary(self.time_s),
            self._latency_s,
            tuple(journal.faults.values()),
        )

    def _record(self, piece: Piece) -> list[Floats]:
        """Write a piece, and return the engine's share of it, a second at a time for a gap."""
        blocks: list[Floats] = []
        if piece.gap:
            start_s, gap_s = self._writer.samples / self._rate_hz, piece.gap / self._rate_hz
            self._writer.add_gap(piece.gap)
            self._journal.event(Event(start_s, "gap", "", "No samples came", gap_s))
            second = np.full((len(self._inputs), round(self._rate_hz)), np.nan)
            whole, rest = divmod(piece.gap, second.shape[1])
            blocks = [*[second] * whole, second[:, :rest]]
        self._writer.add_samples(piece.samples)
        return [*blocks, piece.samples[self._inputs]]

    def _take_stages(self) -> None:
        for estimate in self._staging.results():
            self._engine.stage(estimate)
            self._journal.stage(estimate)

    def _check_health(self) -> None:
        clock = self._inlet.clock
        stream = self._inlet.fault
        if stream is None and self._age_s() > self._settings.guards.max_data_age_ms / 1000:
            stream = "The EEG is stale or has stopped" if clock.count else "No EEG has come yet"
        rate = None
        if abs(clock.rate_ratio - 1) > MAX_RATE_ERROR:
            rate = f"The stream does not run at its stated {self._rate_hz:g} Hz"
        silencing = {
            "internal": self._failure,
            "stale_data": stream,
            "rate": rate,
            "audio": self._player.fault(),
            "stager": self._staging.fault,
            "disk": self._disk.fault,
        }
        for reason, text in silencing.items():
            self._engine.gate.hold(reason, text)
            self._journal.fault(self.time_s, reason, text)
        dead = "; ".join(f"{n} {what}" for n, what in self._engine.guards.dead_channels.items())
        self._journal.fault(self.time_s, "channel", dead or None)
        if clock.distrust:
            text = f"The stream's timestamps {clock.distrust}; times of arrival are used instead"
            self._journal.fault(self.time_s, "timestamps", text)
        self._act(self._engine.review(self._engine.time_s, self._engine.time_s))

    def _age_s(self) -> float:
        clock = self._inlet.clock
        return now_s() - (clock.lsl_time_s(clock.count - 1) if clock.count else self._began_s)

    def _latency(self, samples: int) -> Latency:
        newest_s = self._engine.time_s + (samples - 1) / self._rate_hz
        self._latency_s = self._axis_s(now_s() + self._player.lead_s()) - newest_s
        next_block_s = max(statistics.median(self._intervals_s), *list(self._intervals_s)[-2:])
        return Latency(self._latency_s, min(next_block_s, 0.25) * self._inlet.layout.speed)

    def _act(self, decisions: list[Decision]) -> None:
        for decision in decisions:
            if isinstance(decision, Target):
                self._play(decision)
                continue
            if not decision.verdict.is_open:
                self._player.cancel()
            self._journal.gate(decision)

    def _play(self, target: Target) -> None:
        level_db = self._settings.stimulus.level_db
        gain = 10 ** (level_db / 20) * (self._audible and target.slot.trial_type == "on")
        self._player.play(Cue(self._lsl_s(target.onset_s), gain, level_db, target))

    def _settle(self, outcome: Outcome) -> None:
        cue = outcome.cue
        if cue.target is None:
            return
        onset_s = cue.target.onset_s + (outcome.onset_s - cue.onset_s) * self._inlet.layout.speed
        self._journal.target(cue.target, outcome.status, onset_s, cue.level_db)
        if outcome.status == "delivered" and cue.gain:
            self._on_sound(outcome.onset_s)

    def _mark(self, event: Event) -> None:
        started = self._inlet.clock.count > 0
        self._markers.send(event, self._lsl_s(event.onset_s) if started else now_s())

    def _lsl_s(self, axis_s: float) -> float:
        return self._inlet.clock.lsl_time_s(axis_s * self._rate_hz)

    def _axis_s(self, lsl_s: float) -> float:
        return self._inlet.clock.sample_at(lsl_s) / self._rate_hz
