"""The parts of a resumed night, laid on one time axis for a format that holds one recording."""

import logging
from collections.abc import Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from itertools import pairwise

from closedloop.errors import UserError
from closedloop.formats.exports.annotations import GAP, Annotation, until
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.stitched import StitchedRecording, Stretch
from closedloop.times import DAY_S

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Part:
    recording: Recording
    notes: Sequence[Annotation] = ()
    start: datetime | None = None


def joined(parts: Sequence[Part]) -> Part:
    """Place each part by the computer's clock, and mark the time between two as a gap."""
    first = parts[0]
    if len(parts) == 1:
        return first
    stretches = [Stretch(first.recording, 0.0, 0, first.recording.samples)]
    notes = list(first.notes)
    for before, part in pairwise(parts):
        end_s = stretches[-1].start_s + before.recording.duration_s
        start_s = _start_s(part, first, end_s)
        _warn_if_unlike(part.recording, first.recording)
        stretches.append(Stretch(part.recording, start_s, 0, part.recording.samples))
        in_gap = [own for own in notes if not own.duration_s and end_s <= own.onset_s < start_s]
        notes = until(notes, end_s) + in_gap
        notes.append(Annotation(end_s, start_s - end_s, GAP))
        notes += [replace(note, onset_s=start_s + note.onset_s) for note in part.notes]
    return Part(StitchedRecording(first.recording.path, stretches), notes, first.start)


def _start_s(part: Part, first: Part, earliest_s: float) -> float:
    """On a whole sample, so that the part's targets keep their places in its signal.

    There is always a gap, of one sample at the least, so that no epoch is cut across the seam.
    """
    path, rate_hz = part.recording.path, first.recording.rate_hz
    by_clock_s = (part.start - first.start).total_seconds() if part.start and first.start else 0.0
    if by_clock_s - earliest_s > DAY_S:
        raise UserError(
            f"{path} began {(by_clock_s - earliest_s) / 3600:.0f} h after the part before it "
            "ended, which is too long a gap for one file. Export to BIDS."
        )
    if by_clock_s < earliest_s:
        log.warning(
            "By the clock, %s began %.1f s before the part before it ended. It is put straight "
            "after that part.",
            path,
            earliest_s - by_clock_s,
        )
    return max(round(by_clock_s * rate_hz), round(earliest_s * rate_hz) + 1) / rate_hz


def _warn_if_unlike(later: Recording, first: Recording) -> None:
    if later.rate_hz != first.rate_hz:
        log.warning(
            "%s is resampled from %g to %g Hz. BIDS would keep its rate.",
            later.path,
            later.rate_hz,
            first.rate_hz,
        )
    if unshared := sorted(set(later.labels) ^ set(first.labels)):
        log.warning(
            "Not every part has %s. A channel is flat where it was not recorded.",
            ", ".join(unshared),
        )
