"""`train --kind gru`: the shipped network's own kind, from scratch or fine-tuned."""

from dataclasses import asdict, replace

import numpy as np

from closedloop.dsp.resample import EPOCH_RATE_HZ
from closedloop.formats.dataset import Entry
from closedloop.staging.features import extract
from closedloop.staging.model import Sizes
from closedloop.staging.network import network_of, stored
from closedloop.staging.store import StoredModel
from closedloop.training.fitting import FitSettings, fit
from closedloop.training.job import Job
from closedloop.training.nights import Night

SIZES = PAPER_SIZES = {"gru": asdict(Sizes())}
_FINE_TUNING_RATE = 1e-3


def train(job: Job) -> StoredModel:
    nights = _nights(job.training)
    epochs = sum(len(night.codes) for night in nights)
    settings = FitSettings(
        seed=job.seed,
        steps_per_round=int(np.clip(epochs / 100, 10, 400)),
        sizes=Sizes(**{name: int(size) for name, size in job.sizes.items()}),
    )
    if job.start:
        settings = replace(settings, learning_rate=_FINE_TUNING_RATE)
    start = network_of(job.start) if job.start else None
    done = fit(nights, settings, start, validation=_nights(job.validation), progress=job.progress)
    return stored(done.network, {"eog": []})


def _nights(entries: list[Entry]) -> list[Night]:
    """Each EEG channel is a night of its own."""
    nights = []
    for entry in entries:
        epochs = entry.load()
        for channel in epochs.eeg_uv.swapaxes(0, 1):
            nights.append(Night(entry.subject, extract(channel, EPOCH_RATE_HZ), epochs.codes))
    return nights
