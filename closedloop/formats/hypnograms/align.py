"""Lay a hypnogram on its recording's time axis, and say how."""

import logging
import math
from dataclasses import replace
from pathlib import Path

import numpy as np

from closedloop.errors import UserError
from closedloop.formats.hypnograms.hypnogram import Hypnogram, read_hypnogram
from closedloop.formats.recordings.base import Recording
from closedloop.stages import EPOCH_S
from closedloop.times import DAY_S, HOUR_S, elapsed_text

log = logging.getLogger(__name__)

UNCOVERED_SHARE = 0.1
UNCOVERED_S = 90.0

_Way = tuple[float, str]  # the offset, and in words how it was found


def hypnogram_for(
    recording: Recording, path: str | Path, codes: str | None = None, offset_s: float | None = None
) -> Hypnogram:
    """Read and align. `offset_s` is how long after the first sample its time zero lies."""
    read = read_hypnogram(path, codes)
    return aligned(read, recording.start_of_day_s, recording.duration_s, offset_s)


def aligned(
    hypnogram: Hypnogram,
    start_of_day_s: float | None,
    duration_s: float,
    offset_s: float | None = None,
) -> Hypnogram:
    if offset_s is not None and not abs(offset_s) <= DAY_S:
        raise UserError(f"--hypnogram-offset must be seconds, within a day; not {offset_s:g}.")
    way = None if offset_s is None else (offset_s, f"is shifted by {offset_s:g} s, as asked")
    way = way or _by_clock(hypnogram, start_of_day_s, duration_s)
    if way is None and hypnogram.question:
        raise UserError(f"{hypnogram.name}: {hypnogram.question}")
    if way is None or (offset_s is None and not hypnogram.has_times):
        _check_epoch_length(hypnogram, duration_s)
    shift_s, words = way or (0.0, _why_unshifted(hypnogram, start_of_day_s))
    moved = replace(
        hypnogram,
        onsets_s=hypnogram.onsets_s + shift_s,
        durations_s=hypnogram.durations_s.copy(),
        clock=None,
        alignment=f"The hypnogram {hypnogram.name} {words}.",
    )
    if moved.is_open_ended:
        moved.durations_s[-1] += max(duration_s - moved.end_s, 0.0)
    return replace(moved, warnings=(*moved.warnings, *_warnings(moved, duration_s)))


def announce(hypnogram: Hypnogram) -> None:
    """Tell the user, through the log."""
    for text in (hypnogram.alignment, *hypnogram.warnings):
        log.warning("%s", text)


def _by_clock(hypnogram: Hypnogram, start_s: float | None, duration_s: float) -> _Way | None:
    """Of the ways to read its clock, take the likeliest, unless another fits clearly better."""
    if (clock := hypnogram.clock) is None:
        return None
    first_s, end_s = float(hypnogram.onsets_s[0]), hypnogram.end_s
    ways = []
    for half_s in (0, DAY_S / 2) if clock.may_be_12_h else (0,):
        after_s = clock.start_of_day_s + first_s + half_s - (start_s or 0)
        after_s = (after_s + DAY_S / 2) % DAY_S - DAY_S / 2
        # A recording that starts at midnight on the dot has mostly had its start erased.
        if start_s or (start_s == 0 and 0 <= round(after_s - first_s, 3) < HOUR_S):
            ways.append((after_s - first_s, f"is aligned by the time of day: {_begins(after_s)}"))
    if clock.may_be_elapsed:
        elapsed = clock.start_of_day_s, "is read as times from the start of the recording"
        ways.insert(0 if clock.prefers_elapsed else len(ways), elapsed)
    shared_s = [min(end_s + by_s, duration_s) - max(first_s + by_s, 0) for by_s, _ in ways]
    enough_s = max(min(end_s - first_s, duration_s) / 2, 0.9 * max(shared_s, default=0))
    return next((way for way, own_s in zip(ways, shared_s, strict=True) if own_s >= enough_s), None)


def _begins(offset_s: float) -> str:
    if abs(offset_s) < 0.5:
        return "it begins with the recording"
    side = "after" if offset_s > 0 else "before"
    return f"it begins {elapsed_text(round(abs(offset_s)))} {side} the recording"


def _why_unshifted(hypnogram: Hypnogram, start_s: float | None) -> str:
    if hypnogram.clock is None:
        return "has no time of day, so it counts from the start of the recording"
    theirs = f"at {elapsed_text(start_s % DAY_S)}" if start_s else "at no known time"
    return (
        f"begins at {elapsed_text(hypnogram.clock.start_of_day_s)} and the recording {theirs}. The "
        "clocks can't be matched, so it begins with the recording; --hypnogram-offset shifts it"
    )


def _check_epoch_length(hypnogram: Hypnogram, duration_s: float) -> None:
    ratio = hypnogram.end_s / duration_s
    row_s = min((1, 4, 5, 10, 15, 20), key=lambda row_s: abs(ratio * row_s - EPOCH_S))
    # A recording that was cut short may well be two thirds of its night.
    tolerance = 0.05 if hypnogram.has_times or row_s == 20 else 0.2
    if math.isclose(ratio, EPOCH_S / row_s, rel_tol=tolerance):
        cure = f' State it in a first line: "Epoch length: {row_s} s".' * (not hypnogram.has_times)
        raise UserError(
            f"{hypnogram.name} is {EPOCH_S / row_s:g} times as long as its recording. Has it "
            f"another epoch length?{cure} If it is right as it is, give --hypnogram-offset 0."
        )


def _warnings(hypnogram: Hypnogram, duration_s: float) -> list[str]:
    is_scored = hypnogram.codes >= 0
    ends_s = hypnogram.onsets_s + hypnogram.durations_s
    inside_s = np.clip(ends_s, 0, duration_s) - np.clip(hypnogram.onsets_s, 0, duration_s)
    scored_s = float(hypnogram.durations_s[is_scored].sum())
    lacks = (
        (duration_s - inside_s.sum(), duration_s, "recording", "have no row in the hypnogram"),
        (scored_s - inside_s[is_scored].sum(), scored_s, "hypnogram", "lie outside the recording"),
    )
    return [
        f"{lacking_s / 60:.0f} of the {whose}'s {whole_s / 60:.0f} min {what}. "
        "Is it this night's, with the right start and epoch length?"
        for lacking_s, whole_s, whose, what in lacks
        if lacking_s > max(UNCOVERED_SHARE * whole_s, UNCOVERED_S)
    ]
