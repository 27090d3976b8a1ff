"""Open a recording for the engine or for a stager."""

from collections import Counter
from collections.abc import Iterator
from pathlib import Path

import numpy as np

from closedloop.control.channels import choose_montage
from closedloop.control.frontend import FrontEnd, finite_or_nan
from closedloop.control.quality import channel_quality
from closedloop.dsp.montage import Montage
from closedloop.errors import UserError
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.choose import open_recording
from closedloop.settings import Settings
from closedloop.stages import EPOCH_S
from closedloop.staging.base import Stager, Window

_SAMPLED_EPOCHS = 12


def open_for_staging(
    path: str | Path, settings: Settings, stager: Stager | None
) -> tuple[Recording, Montage]:
    source = open_long_enough(path, settings)
    channels = with_its_channels(settings, source).channels
    return source, choose_montage(channels, source.labels, with_phase=False, stager=stager)


def with_its_channels(settings: Settings, source: Recording) -> Settings:
    """A session is read on the channels of its night, unless others are named."""
    if source.channels and settings.channels == Settings().channels:
        return settings.model_copy(update={"channels": source.channels})
    return settings


def epoch_windows(source: Recording, montage: Montage) -> Iterator[Window]:
    """Yield the windows that the live stager would see at the end of each epoch."""
    front = FrontEnd(montage, source.rate_hz, every_s=EPOCH_S)
    for block in source.blocks(montage.inputs, block_s=600):
        yield from front.push(finite_or_nan(block))[1]


def open_long_enough(path: str | Path, settings: Settings) -> Recording:
    source = open_recording(path, settings.stream, settings.channels)
    if source.duration_s < EPOCH_S:
        raise UserError(f"{path} lasts {source.duration_s:g} s, less than one 30 s epoch.")
    return source


def why_unusable(source: Recording, montage: Montage) -> str:
    """Name what is most often wrong with the staged channels, in epochs from all over the night."""
    size = round(EPOCH_S * source.rate_hz)
    problems: Counter[str] = Counter()
    for start in (
        np.linspace(0, max(source.samples - size, 0), _SAMPLED_EPOCHS).astype(int).tolist()
    ):
        for row in (*montage.eeg, *montage.eog):
            block = source.read(start, min(start + size, source.samples), row.inputs)
            problem = channel_quality(row.of(finite_or_nan(block)), source.rate_hz).problem
            if any(channel in source.uncalibrated for channel in row.inputs):
                problem = "has no valid range in the file's header"
            if problem:
                problems[f"{row.name} {problem}."] += 1
    usual = [text for text, count in problems.items() if count > _SAMPLED_EPOCHS / 2]
    return " ".join(usual) or "The signal looks like EEG, but the stager gave no answer."
