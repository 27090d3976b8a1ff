"""A job's recordings as the inputs that its kind reads."""

from collections import Counter
from dataclasses import dataclass
from typing import Any

import numpy as np
from tqdm import tqdm

from closedloop.arrays import Floats, Ints
from closedloop.errors import UserError
from closedloop.formats.dataset import Entry
from closedloop.staging.published.inputs import read_inputs
from closedloop.training.job import Job


@dataclass(frozen=True)
class Run:
    """One recording's usable epochs, in order."""

    inputs: Floats
    codes: Ints


def load_runs(job: Job) -> tuple[list[Run], list[Run], dict[str, Any]]:
    """Return the training and validation runs, and what the model must know of its channels."""
    eeg = Counter(len(entry.eeg) for entry in job.training).most_common(1)[0][0]
    eog = max(len(entry.eog) for entry in job.training) if job.kind == "patanaik" else 0
    if job.start:
        eeg = job.start.about["eeg_count"]

    def runs(entries: list[Entry]) -> list[Run]:
        made = []
        for entry in tqdm(entries, "Features", disable=not job.progress, leave=False):
            epochs = entry.load()
            inputs, usable = read_inputs(job.kind, epochs.eeg_uv, epochs.eog_uv, (eeg, eog))
            if usable.any():
                made.append(Run(inputs, epochs.codes[usable]))
        return made

    training, validation = runs(job.training), runs(job.validation)
    if not training or not validation or len(np.unique(joined(training).codes)) < 2:
        raise UserError("Training needs usable epochs of two stages or more. Are they in µV?")
    return training, validation, {"eeg_count": eeg, "eog_count": eog} | ({} if eog else {"eog": []})


def joined(runs: list[Run]) -> Run:
    return Run(np.concatenate([r.inputs for r in runs]), np.concatenate([r.codes for r in runs]))
