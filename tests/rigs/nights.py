"""Whole session folders, made faster than real time, with the loop closed through a sleeper."""

from contextlib import closing

import numpy as np

from closedloop import load_settings, read_session, simulate
from closedloop.control.engine import Latency
from closedloop.control.events import Event, GateChange
from closedloop.formats.hypnograms.hypnogram import read_hypnogram
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.session.journal import Journal
from closedloop.formats.session.writer import SessionWriter
from closedloop.protocol.trial import Delivery, Trial
from closedloop.stages import stage_code
from closedloop.staging.base import StageEstimate
from closedloop.streams.sleeper import LABELS, RATE_HZ, Sleeper, evoked_wave_uv
from tests.rigs.data import DATA, FRONTAL, FRONTAL_CHANNELS
from tests.rigs.signals import Always, engine_for

REAL_NIGHT = {"mode": "live", "device": {"name": "a card", "rate_hz": 48000}}


def spindle_uv(after_s):
    """13 Hz, on the evoked wave's up-state."""
    return 12 * np.exp(-0.5 * ((after_s - 1.1) / 0.2) ** 2) * np.sin(2 * np.pi * 13 * after_s)


def known_response_uv(after_s):
    return 0.6 * evoked_wave_uv(after_s) + spindle_uv(after_s)


def k_complex_uv(after_s):
    """A trough of −100 µV at 0.55 s, and a peak of 55 µV at 1 s."""
    trough_uv = -100 * np.exp(-0.5 * ((after_s - 0.55) / 0.11) ** 2)
    return trough_uv + 55 * np.exp(-0.5 * ((after_s - 1.0) / 0.17) ** 2)


def with_k_complexes(eeg_uv, rate_hz, onsets_s):
    eeg_uv = eeg_uv.copy()
    for onset_s in onsets_s:
        numbers = np.arange(int(onset_s * rate_hz), min(int((onset_s + 2) * rate_hz), len(eeg_uv)))
        eeg_uv[numbers] += k_complex_uv(numbers / rate_hz - onset_s)
    return eeg_uv


def movement_uv(after_s, rng):
    """A large slow swing with muscle on it, from 0.5 to 2.5 s."""
    envelope = np.sin(np.pi * np.clip((after_s - 0.5) / 2, 0, 1)) ** 2
    swing = rng.uniform(150, 600) * np.sin(
        2 * np.pi * rng.uniform(0.5, 1.5) * after_s + rng.uniform(0, 7)
    )
    return envelope * (swing + rng.normal(0, rng.uniform(3, 30), len(after_s)))


class RealSleeper:
    """One channel of real EEG, to which `respond(seconds after a sound)` is added for each."""

    labels, rate_hz = ("C3-M2",), 128

    def __init__(self, eeg_uv, respond):
        self.eeg_uv, self._respond = eeg_uv.copy(), respond

    def hear(self, onset_s):
        numbers = np.arange(int(onset_s * 128) + 1, min(int(onset_s * 128) + 384, len(self.eeg_uv)))
        self.eeg_uv[numbers] += self._respond(numbers / 128 - onset_s)

    def read(self, start, stop):
        return self.eeg_uv[None, start:stop]


def real_stage(subject, stage):
    """A ucddb subject's epochs of one stage, joined end to end."""
    path = DATA / "ucddb" / f"ucddb{subject}.edf"
    recording, stages = open_recording(path), read_hypnogram(path.with_suffix(".hypnogram.tsv"))
    is_own = stages.at(np.arange(recording.samples) / 128) == stage_code(stage)
    return recording.read(0, recording.samples)[0, is_own]


def real_n3(subject):
    return real_stage(subject, "N3")


def closed_loop_night(out, sleeper, is_heard, duration_s, overrides=(), about=None, step_s=0.1):
    """The response to a sound must begin at least `step_s` after the decision."""
    labels, rate_hz = getattr(sleeper, "labels", LABELS), getattr(sleeper, "rate_hz", RATE_HZ)
    settings, step = load_settings(overrides=overrides), round(step_s * rate_hz)
    engine = engine_for(settings, labels, rate_hz)
    about = {"mode": "demo", "settings": settings.model_dump(mode="json"), **(about or {})}
    with closing(SessionWriter(out, {"stream": {"rate_hz": rate_hz}, **about})) as writer:
        writer.start_eeg(labels, ["uV"] * len(labels), rate_hz)
        journal = Journal(writer)
        journal.gate(GateChange(0.0, 0.0, engine.verdict))
        for first in range(0, round(duration_s * rate_hz) - step + 1, step):
            writer.add_samples(block := sleeper.read(first, first + step))
            decisions, windows = engine.push(block[list(engine.montage.inputs)], Latency(0.1))
            for decision in decisions:
                if isinstance(decision, Trial):
                    journal.delivery(Delivery(decision, "delivered", decision.onset_s))
                    if is_heard and decision.type == "on":
                        sleeper.hear(decision.onset_s)
                elif isinstance(decision, Event):
                    journal.event(decision)
                else:
                    journal.gate(decision)
            for window in windows:
                engine.stage(StageEstimate.of(window.end_s, Always().stage(window)))
                journal.stage(engine.estimate)
        journal.end(duration_s, "finished")
    return out


def sleeper_night(out, is_heard, duration_s, seed=0, about=None, overrides=()):
    return closed_loop_night(out, Sleeper(seed), is_heard, duration_s, overrides, about)


def real_night(
    out, eeg_uv, respond, condition, participant="P01", overrides=(), step_s=0.125, **about
):
    about = {**REAL_NIGHT, "condition": condition, "participant": participant, **about}
    if "study" in about:
        del about["condition"]
    sleeper, overrides = RealSleeper(eeg_uv, respond), ["channels.phase=C3-M2", *overrides]
    return closed_loop_night(
        out, sleeper, condition == "stim", len(eeg_uv) / 128, overrides, about, step_s
    )


def frontal_trials(out, config, overrides=()):
    """Simulate the frontal recording with its first 16 min taken as N3."""
    out.mkdir(parents=True, exist_ok=True)
    (stages := out / "n3.tsv").write_text("onset\tduration\tstage\n0\t960\tN3\n960\t540\tW\n")
    simulate(FRONTAL, out, load_settings(config, [*FRONTAL_CHANNELS, *overrides]), hypnogram=stages)
    return read_session(out).trials
