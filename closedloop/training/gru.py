"""`train --kind gru`: the network on features, from scratch; or it and its pupil, fine-tuned."""

from dataclasses import asdict, replace

import numpy as np

from closedloop.dsp.resample import EPOCH_RATE_HZ
from closedloop.formats.dataset import Entry
from closedloop.stages import STAGES
from closedloop.staging.features import extract_both, is_usable
from closedloop.staging.metrics import log_loss
from closedloop.staging.model import Sizes
from closedloop.staging.network import network_of, predict, pupil_of, stored
from closedloop.staging.pupil import Pupil
from closedloop.staging.store import StoredModel
from closedloop.training.fitting import FitSettings, fit
from closedloop.training.job import Job
from closedloop.training.nights import Night
from closedloop.training.teaching import Lesson, teach

SIZES = PAPER_SIZES = {"gru": asdict(Sizes())}
_FINE_TUNING_RATE = 1e-3
_PUPIL_RATE = 3e-4


def train(job: Job) -> StoredModel:
    pupil = pupil_of(job.start) if job.start else None
    nights, lessons = _read(job.training, with_lessons=bool(pupil))
    validation, checks = _read(job.validation, with_lessons=bool(pupil))
    steps = int(np.clip(sum(len(night.codes) for night in nights) / 100, 10, 400))
    settings = FitSettings(seed=job.seed, steps_per_round=steps)
    if job.start:
        settings = replace(settings, learning_rate=_FINE_TUNING_RATE)
    else:
        settings = replace(settings, sizes=Sizes.of(job.sizes))
    start = network_of(job.start) if job.start else None
    done = fit(nights, settings, start, validation=validation, progress=job.progress)
    if pupil:
        taught = teach(pupil, lambda step: lessons, 2 * steps, _PUPIL_RATE, job.seed, job.progress)
        pupil = min(pupil, taught, key=lambda each: _loss(each, checks))
    return stored(done.network, {"eog": []}, pupil)


def _read(entries: list[Entry], with_lessons: bool) -> tuple[list[Night], list[Lesson]]:
    """Each EEG channel is a night of its own."""
    nights, lessons = [], []
    for entry in entries:
        epochs = entry.load()
        for channel in epochs.eeg_uv.swapaxes(0, 1):
            features, spectrograms = extract_both(channel, EPOCH_RATE_HZ)
            nights.append(Night(entry.subject, features, epochs.codes))
            if with_lessons and (kept := is_usable(features) & (epochs.codes >= 0)).any():
                labels = np.eye(len(STAGES), dtype=np.float32)[epochs.codes[kept]]
                lessons.append(Lesson(spectrograms[kept].astype(np.float16), labels))
    return nights, lessons


def _loss(pupil: Pupil, lessons: list[Lesson]) -> float:
    answers = [
        predict(pupil, lesson.spectrograms.astype(np.float32), lesson.labels.sum(axis=1) > 0)
        for lesson in lessons
    ]
    expert = np.concatenate([lesson.labels.argmax(axis=1) for lesson in lessons])
    return log_loss(expert, np.concatenate(answers))
