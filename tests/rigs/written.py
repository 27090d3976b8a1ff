"""Session folders written straight from a signal and a list of targets, with no loop run."""

from contextlib import closing

import numpy as np

from closedloop import load_settings, read_session
from closedloop.analysis.identity import identify
from closedloop.analysis.night import measure_night
from closedloop.control.events import Event, GateChange
from closedloop.control.gate import Verdict
from closedloop.formats.session.journal import Journal
from closedloop.formats.session.writer import SessionWriter
from closedloop.protocol.trial import Delivery, Trial
from closedloop.stages import STAGES
from closedloop.staging.base import StageEstimate
from tests.rigs.nights import REAL_NIGHT, k_complex_uv

RATE_HZ = 128
K_COMPLEX_UV = (
    k_complex_uv(np.linspace(0.85, 1.15, 99)).mean()
    - k_complex_uv(np.linspace(0.4, 0.7, 99)).mean()
)
"""What one adds to the evoked wave."""


def target(onset_s, latency_s=0.04, **fields):
    usual = {"type": "on", "block": 1, "position": 1, "stage": "N3", "level_db": -40.0}
    usual |= {"kind": "default", "sound": "pink noise", "rank": 1, "duration_s": 0.05}
    return Trial(onset_s=onset_s, newest_s=onset_s - latency_s, **usual | fields)


def targets(count, every_s=8.0, **cycles):
    """Each field goes round its values."""
    return [
        target(10 + i * every_s, **{key: own[i % len(own)] for key, own in cycles.items()})
        for i in range(count)
    ]


def noise_uv(duration_s, seed=0, channels=1, size_uv=2.0):
    return np.random.default_rng(seed).normal(0, size_uv, (channels, round(duration_s * RATE_HZ)))


def answering(eeg_uv, trials, size=1.0, shape=k_complex_uv, rate_hz=RATE_HZ):
    """Add a response to each trial. `size` may be a column, with a row for each channel."""
    eeg_uv = np.array(eeg_uv, ndmin=2)
    for trial in trials:
        first = int(trial.onset_s * rate_hz)
        numbers = np.arange(first, min(first + 3 * rate_hz, eeg_uv.shape[1]))
        eeg_uv[:, numbers] += size * shape(numbers / rate_hz - trial.onset_s)
    return eeg_uv


def written_night(
    out,
    eeg_uv,
    trials,
    *,
    labels=("F3-M2",),
    rate_hz=RATE_HZ,
    stages=None,
    gate=((0, "open"),),
    events=(),
    overrides=(),
    **about,
):
    """`stages` has one for each epoch; by default all are N3. `events` are `Event`'s arguments."""
    duration_s = eeg_uv.shape[1] / rate_hz
    settings = load_settings(overrides=overrides).model_dump(mode="json")
    about = {**REAL_NIGHT, "settings": settings, "stream": {"rate_hz": rate_hz}, **about}
    with closing(SessionWriter(out, about)) as writer:
        writer.start_eeg(labels, ["uV"] * len(labels), rate_hz)
        writer.add_samples(eeg_uv)
        journal = Journal(writer)
        for epoch, stage in enumerate(stages or ["N3"] * int(duration_s / 30)):
            chances = np.array([float(stage == name) for name in STAGES])
            journal.stage(StageEstimate.of(30.0 * (epoch + 1), chances))
        for at_s, reason in gate:
            journal.gate(GateChange(at_s, at_s, Verdict(reason, "")))
        for trial in trials:
            journal.delivery(Delivery(trial, "delivered", trial.onset_s))
        for event in events:
            writer.add_event(Event(*event))
        journal.end(duration_s, "finished")
    return out


def measured(folder):
    session = read_session(folder)
    return measure_night(session, identify(session))
