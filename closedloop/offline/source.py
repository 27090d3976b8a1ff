"""Open a recording for the engine or for a stager."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from closedloop.control.channels import choose_montage
from closedloop.control.frontend import FrontEnd, finite_or_nan
from closedloop.dsp.montage import Montage
from closedloop.errors import UserError
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.choose import open_recording
from closedloop.formats.recordings.problems import problem_in
from closedloop.settings import ChannelSettings, Settings
from closedloop.stages import EPOCH_S
from closedloop.staging.base import Stager, Window


def open_for_staging(
    path: str | Path, settings: Settings, stager: Stager | None
) -> tuple[Recording, Montage]:
    source = open_long_enough(path, settings)
    channels = with_its_channels(settings, source).channels
    return source, montage_of(source, channels, stager, with_phase=False)


def montage_of(
    source: Recording, channels: ChannelSettings, stager: object = None, with_phase: bool = True
) -> Montage:
    return choose_montage(channels, source.labels, with_phase, stager, partial(problem_in, source))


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
    problems = {row.name: problem_in(source, row) for row in (*montage.eeg, *montage.eog)}
    usual = [f"{name} {problem}." for name, problem in problems.items() if problem]
    return " ".join(usual) or "The signal looks like EEG, but the stager gave no answer."
