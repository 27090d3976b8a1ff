"""Stages over time, read from other programs' files and written as TSV."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import islice
from pathlib import Path

import numpy as np

from closedloop.arrays import Floats, Ints
from closedloop.errors import UserError
from closedloop.formats.atomic import write_text
from closedloop.formats.hypnograms.labels import Codes, parse_codes
from closedloop.formats.hypnograms.scoring import LIMITS, Clock, Refusal, Row, Scoring, check_count
from closedloop.formats.hypnograms.sidecar import sidecar_levels
from closedloop.formats.hypnograms.spans import spans_of
from closedloop.formats.hypnograms.table import table_scoring
from closedloop.formats.hypnograms.xml import xml_scoring
from closedloop.formats.recordings.base import MAX_DURATION_S
from closedloop.formats.recordings.edf_header import EdfHeader
from closedloop.formats.text import read_text
from closedloop.stages import EPOCH_S, UNKNOWN, stage_code
from closedloop.staging.base import StageEstimate

MAX_MB = 50
EDF_SUFFIXES = (".edf", ".bdf", ".rec")


@dataclass(frozen=True)
class Hypnogram:
    """Scored spans in order of onset. A code is an index into `STAGES`, or -1 if unscored."""

    onsets_s: Floats
    durations_s: Floats
    codes: Ints
    name: str = ""
    clock: Clock | None = None  # this and the next three are as in `Scoring`
    has_times: bool = True
    is_open_ended: bool = False
    question: str = ""
    alignment: str = ""  # how it was laid on its recording, in words
    warnings: tuple[str, ...] = ()

    @property
    def end_s(self) -> float:
        return float(self.onsets_s[-1] + self.durations_s[-1])

    def at(self, times_s: Floats) -> Ints:
        """Return the code at each time; -1 where no span lies."""
        span = np.maximum(np.searchsorted(self.onsets_s, times_s, side="right") - 1, 0)
        into_s = times_s - self.onsets_s[span]
        return np.where((into_s >= 0) & (into_s < self.durations_s[span]), self.codes[span], -1)

    def epochs(self, count: int | None = None) -> Ints:
        """Return the code in the middle of each 30 s epoch from time zero."""
        count = round(self.end_s / EPOCH_S) if count is None else count
        return self.at((np.arange(count) + 0.5) * EPOCH_S)


def read_hypnogram(path: str | Path, codes: str | None = None) -> Hypnogram:
    """Read one, with `codes` as `parse_codes` takes them. `align` lays it on a recording."""
    path, own_codes = Path(path), parse_codes(codes) if codes else {}
    try:
        scoring = _scoring(path, own_codes)
        for row in scoring.rows:
            length_s = row.duration_s or 0
            if not (length_s >= 0 and abs(row.onset_s) + length_s <= MAX_DURATION_S):
                why = "it has a negative duration, or lasts over 31 days. Are its times seconds?"
                raise Refusal(why, row.line)
        spans = spans_of(scoring, own_codes)
    except Refusal as refusal:
        raise UserError(f"{path}{refusal}") from None
    onsets_s, ends_s, stages = zip(*spans, strict=True)
    if set(stages) == {UNKNOWN}:
        raise UserError(f"{path} holds no sleep stages: every epoch is unscored.")
    return Hypnogram(
        onsets_s=np.array(onsets_s, float),
        durations_s=np.subtract(ends_s, onsets_s, dtype=float),
        codes=np.array(list(map(stage_code, stages))),
        name=path.name,
        clock=scoring.clock,
        has_times=scoring.has_times,
        is_open_ended=scoring.is_open_ended,
        question=scoring.question,
        warnings=tuple(f"In {path.name}, {text}." for text in scoring.warnings),
    )


def _scoring(path: Path, codes: Codes) -> Scoring:
    if path.is_file() and path.suffix.lower() in EDF_SUFFIXES:
        return _annotations(path)
    text = read_text(path, "hypnogram", MAX_MB, "cp1252")
    if not text.isascii():  # one emoji would double the size of every copy
        text = re.sub("[^\0-\uffff]+", "\ufffd", text)
    if re.match(r"\s*<", text):
        return xml_scoring(text)
    return table_scoring(text, sidecar_levels(path), codes)


def _annotations(path: Path) -> Scoring:
    try:
        header = EdfHeader(path)
    except ValueError as error:
        raise Refusal(f"it is not a readable EDF+ file: {error}.") from None
    check_count(header.records, "records")
    notes = islice(header.annotations(), LIMITS["rows"] + 1)
    rows = [Row(note.onset_s, note.duration_s or None, note.text) for note in notes]
    return Scoring(rows=rows, only_stages=False, clock=Clock.stated(header.start_of_day_s))


def write_hypnogram(path: Path, epochs: Iterable[StageEstimate]) -> None:
    """Write one row for each epoch."""
    rows = [f"{e.time_s - EPOCH_S:.0f}\t{EPOCH_S}\t{e.stage}\t{e.confidence:.2f}\n" for e in epochs]
    write_text(path, "onset\tduration\tstage\tconfidence\n" + "".join(rows))
