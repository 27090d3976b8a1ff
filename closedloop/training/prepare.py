"""Turn one scored recording into a file of a data set."""

from collections import Counter
from pathlib import Path

import numpy as np

from closedloop.arrays import Bools, Ints
from closedloop.control.quality import channel_quality
from closedloop.dsp.montage import Montage
from closedloop.dsp.resample import to_epoch_rate
from closedloop.errors import UserError
from closedloop.formats.dataset import Entry, Epochs
from closedloop.formats.hypnograms.align import hypnogram_for
from closedloop.formats.hypnograms.hypnogram import Hypnogram
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.choose import open_recording
from closedloop.offline.source import epoch_windows, montage_of, why_unusable
from closedloop.settings import ChannelSettings, Settings
from closedloop.stages import EPOCH_S, STAGES, stage_code
from closedloop.staging.base import Window
from closedloop.staging.features import extract, is_usable
from closedloop.training.pairing import Pair

_SLEEP_EDF_CHANNEL = "EEG Fpz-Cz"


def prepare_pair(
    pair: Pair,
    out: Path,
    settings: Settings,
    codes: str | None,
    wake_min: float,
    offset_s: float | None = None,
) -> str:
    """Write `out`, and say what it holds."""
    recording = open_recording(pair.recording, settings.stream, settings.channels)
    hypnogram, passed_over = _hypnogram_of(pair, recording, codes, offset_s)
    montage = _montage(settings.channels, recording)
    stages = hypnogram.epochs(int(recording.duration_s / EPOCH_S + 1e-9))
    keep = kept_epochs(stages, wake_min)
    if not (scored := int(keep.sum())):
        raise UserError(f"None of its {len(stages)} whole epochs is scored. {hypnogram.alignment}")
    eeg, eog = [], []
    for epoch, window in zip(range(len(keep)), epoch_windows(recording, montage), strict=False):
        keep[epoch] = keep[epoch] and _is_usable(window)
        if keep[epoch]:
            eeg.append(to_epoch_rate(window.eeg_uv).astype(np.float32))
            eog.append(to_epoch_rate(window.eog_uv).astype(np.float32))
    if not eeg:
        raise UserError(f"No scored epoch is usable. {why_unusable(recording, montage)}")
    names = (tuple(row.name for row in rows) for rows in (montage.eeg, montage.eog))
    entry = Entry(out, pair.subject, *names)
    entry.save(Epochs(np.flatnonzero(keep), stages[keep], np.array(eeg), np.array(eog)))
    counts = Counter(stages[keep].tolist())
    tally = ", ".join(f"{stage} {counts[code]}" for code, stage in enumerate(STAGES))
    lines = [f"subject {pair.subject}; {', '.join(entry.eeg + entry.eog)}; epochs of {tally}"]
    if len(eeg) < scored:
        lines.append(f"{scored - len(eeg)} scored epoch(s) are left out: flat, missing or absurd.")
    return "\n  ".join([*lines, hypnogram.alignment, *hypnogram.warnings, *passed_over])


def _is_usable(window: Window) -> bool:
    """Every channel must be, since a model may learn from any."""
    if not is_usable(extract(window.eeg_uv, window.rate_hz)).all():
        return False
    rows = np.vstack((window.eeg_uv, window.eog_uv)).astype(float)
    return not any(channel_quality(row, window.rate_hz).problem for row in rows)


def kept_epochs(codes: Ints, wake_min: float) -> Bools:
    """Keep what is scored, but at most `wake_min` of the wake before and after sleep."""
    keep = codes >= 0
    asleep = np.flatnonzero(keep & (codes != stage_code("W")))
    if asleep.size:
        margin = round(min(wake_min * 60 / EPOCH_S, len(codes)))
        keep[: max(asleep[0] - margin, 0)] = keep[asleep[-1] + margin + 1 :] = False
    return keep


def _hypnogram_of(
    pair: Pair, recording: Recording, codes: str | None, offset_s: float | None
) -> tuple[Hypnogram, list[str]]:
    """Also say which files of its name were passed over, and why."""
    read, errors = [], []
    for path in pair.hypnograms or (pair.recording,):
        try:
            read.append(hypnogram_for(recording, path, codes, offset_s))
        except UserError as error:
            errors.append(error)
    if not read and not pair.hypnograms:
        example = f"{pair.recording.stem}.hypnogram.tsv"
        raise UserError(
            f"No hypnogram has its name, such as {example}. Nor is one in it: {errors[0]}"
        )
    if not read:
        raise errors[0]
    if any(not np.array_equal(other.epochs(), read[0].epochs()) for other in read[1:]):
        names = ", ".join(path.name for path in pair.hypnograms)
        raise UserError(f"Several hypnograms have its name, and they differ: {names}.")
    return read[0], [f"Skipped {error}" for error in errors]


def _montage(channels: ChannelSettings, recording: Recording) -> Montage:
    try:
        return montage_of(recording, channels, with_phase=False)
    except UserError:
        if channels.eeg != ChannelSettings().eeg or _SLEEP_EDF_CHANNEL not in recording.labels:
            raise
    sleep_edf = channels.model_copy(update={"eeg": ("Fpz-Cz",)})
    return montage_of(recording, sleep_edf, with_phase=False)
