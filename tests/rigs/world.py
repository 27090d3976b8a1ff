"""The real loop, sample clock, engine and mixer on a made-up clock, far faster than real time."""

from dataclasses import dataclass
from types import SimpleNamespace

import numpy as np

from closedloop.audio.bank import catalogue_of
from closedloop.audio.cue import Outcome
from closedloop.audio.mixer import Mask, Mixer
from closedloop.formats.session.writer import SessionWriter
from closedloop.live.loop import Loop, Rig
from closedloop.staging.base import StageEstimate
from closedloop.streams.connection import StreamLayout
from closedloop.streams.sample_clock import SampleClock
from closedloop.triggers.sender import TriggerSender
from tests.rigs.signals import LABELS, engine_for, slow_waves

STEP_S, AUDIO_HZ, LEAD_S = 0.04, 1000, 0.06
CLOCK_USERS = ("live.loop", "live.health", "live.setup.listening", "streams.timeline")


@dataclass
class Link:
    """How an amplifier's samples come. Every `lose_every`-th packet is lost."""

    stated_hz: float = 250
    true_hz: float = 250
    packet: int = 5
    lose_every: int = 0
    delay_s: float = 0.0
    stamps_behind_s: float = 0.0
    jitter_s: float = 0.0
    counted_stamps: bool = False
    scale: float = 1.0


class World:
    """Stands in for the inlet, the sound card and the workers. `trouble` names a passing fault."""

    def __init__(self, monkeypatch, settings, link=None, seed=0, seconds=121):
        self.rng, self.link, self.settings = np.random.default_rng(seed), link or Link(), settings
        link = self.link
        self.wave_hz = self.rng.uniform(0.7, 1.3)
        self.data = link.scale * slow_waves(seconds, link.true_hz, self.wave_hz, seed=seed)
        rate_hz = settings.stream.rate_hz or link.stated_hz
        self.layout = StreamLayout("a", LABELS, ("",) * 3, (1.0,) * 3, rate_hz)
        self.clock = SampleClock(rate_hz, link.stated_hz, settings.stream.delay_ms / 1000)
        durations_s = catalogue_of(settings).durations_s
        bank = {name: np.ones(round(s * AUDIO_HZ)) for name, s in durations_s.items()}
        masking = settings.masking
        mask = (
            Mask(np.ones(9), masking.level_db, masking.ramp_s) if masking.noise != "none" else None
        )
        self.mixer = Mixer(bank, settings.stimulus.max_level_db, AUDIO_HZ, mask)
        self.now_s, self.packets, self.trouble = 0.0, 0, None
        self.blocks, self.entries, self.estimates, self.playing = [], [], [], None
        self.inlet = SimpleNamespace(
            layout=self.layout, clock=self.clock, pull=self.pull, fault=None
        )
        self.inlet.drain = self.clock.flush
        self.disk = SimpleNamespace(fault=None, hurry=lambda: None)
        for module in CLOCK_USERS:
            monkeypatch.setattr(f"closedloop.{module}.now_s", lambda: self.now_s)

    def loop(self, folder, condition="stim", earlier=None):
        self.writer = SessionWriter(
            folder, {"condition": condition, "settings": self.settings.model_dump(mode="json")}
        )
        self.writer.start_eeg(LABELS, ["uV"] * 3, self.layout.rate_hz)
        self.engine = engine_for(self.settings, rate_hz=self.layout.rate_hz)
        rig = Rig(
            inlet=self.inlet,
            player=self,
            trigger=TriggerSender(self.settings),
            markers=SimpleNamespace(send=lambda *_: None),
            other_markers=SimpleNamespace(take=list, warning=None),
            writer=self.writer,
            staging=SimpleNamespace(
                submit=self.submit, results=self.results, check=lambda: None, close=self.close
            ),
            disk=self.disk,
            choose_montage=None,
            on_sound=lambda _: None,
        )
        loop = Loop(self.settings, condition, self.engine, rig, None)
        loop.begin(earlier)
        return loop

    def night(self, folder, seconds):
        loop = self.loop(folder)
        while self.now_s < seconds:
            loop.step()
        loop.finish("finished")
        self.writer.close()
        return loop

    @property
    def audio(self):
        return np.concatenate(self.blocks)[:, 0]

    @property
    def heard_s(self):
        return np.flatnonzero(np.diff(self.audio > 0, prepend=False))[::2] / AUDIO_HZ

    def _arrival_s(self, packet):
        return ((packet + 1) * self.link.packet - 1) / self.link.true_hz + self.link.delay_s

    def pull(self, wanted, timeout_s):
        """Wait for the next packet, or for a step."""
        link = self.link
        next_s = self._arrival_s(self.packets) + 0.001
        is_due = self.trouble != "stall" and next_s < self.now_s + STEP_S
        self.now_s = max(next_s, self.now_s + 0.019) if is_due else self.now_s + STEP_S
        while self.mixer.frame < (self.now_s + LEAD_S - 0.02) * AUDIO_HZ:
            self.blocks.append(out := np.empty((10, 1)))
            self.mixer.render(out, on_time=self.trouble != "late")
        numbers, stamps_s = [], []
        while is_due and self._arrival_s(self.packets) <= self.now_s:
            self.packets += 1
            if self.trouble == "drop" or (link.lose_every and self.packets % link.lose_every == 0):
                continue
            numbers.append(np.arange((self.packets - 1) * link.packet, self.packets * link.packet))
            taken_s = numbers[-1] / (link.stated_hz if link.counted_stamps else link.true_hz)
            stamps_s.append(taken_s - link.stamps_behind_s + self.rng.normal(0, link.jitter_s))
        if not numbers:
            return []
        block = self.data[:, np.concatenate(numbers)]
        spoiled = {"nan": np.nan, "rail": 3200.0, "jolt": block[0] + 2000}
        block[0] = spoiled.get(self.trouble, block[0])
        return self.clock.take(block, np.concatenate(stamps_s), self.now_s)

    def play(self, cue):
        self.entries.append(self.mixer.add(cue, round(cue.onset_s * AUDIO_HZ)))

    def expect(self, is_wanted, is_in_train):
        self.is_wanted = is_wanted

    def set_mask(self, gain):
        self.mixer.set_mask(gain)

    def cancel(self):
        self.mixer.cancel()

    def poll(self):
        outcomes = []
        if self.playing and self.playing.is_cut:
            outcomes.append(Outcome(self.playing.cue, "cut", self.playing.end / AUDIO_HZ))
            self.playing = None
        while self.entries and self.entries[0].status:
            entry = self.entries.pop(0)
            status = entry.status
            if status == "begun":
                self.playing = entry
                status = "mistimed" if self.trouble == "mistimed" else "delivered"
            outcomes.append(Outcome(entry.cue, status, entry.start / AUDIO_HZ))
        return outcomes

    def lead_s(self):
        return LEAD_S

    def fault(self):
        return "stopped" if self.trouble == "card" else None

    def close(self):
        pass

    def submit(self, window):
        answer = {"wake": np.eye(5)[0], "no stage": None}.get(self.trouble, np.eye(5)[3])
        self.estimates.append(StageEstimate.of(window.end_s, answer))

    def results(self):
        estimates, self.estimates = self.estimates, []
        return estimates
