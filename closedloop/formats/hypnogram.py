"""Stages over time, and their TSV form."""

import csv
import math
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from closedloop.arrays import Floats, Ints
from closedloop.errors import UserError
from closedloop.formats.text import read_text
from closedloop.stages import EPOCH_S, STAGES, UNKNOWN, stage_code
from closedloop.staging.base import StageEstimate


@dataclass(frozen=True)
class Hypnogram:
    """Scored spans in order of onset. A code is an index into `STAGES`, or -1 if unscored."""

    onsets_s: Floats
    durations_s: Floats
    codes: Ints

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


def read_hypnogram(path: str | Path) -> Hypnogram:
    """Read a TSV with the columns `onset`, `duration` and `stage`."""
    lines = read_text(Path(path), "hypnogram", limit_mb=50, fallback="cp1252").splitlines()
    reader = csv.DictReader(lines, delimiter="\t", restval="")
    reader.fieldnames = [name.strip().lower() for name in reader.fieldnames or ()]
    if not {"onset", "duration", "stage"} <= set(reader.fieldnames):
        raise UserError(f"{path} needs the tab-separated columns onset, duration and stage.")
    spans = []
    for row in reader:
        try:
            span = float(row["onset"]), float(row["duration"]), stage_code(row["stage"].strip())
            if not math.isfinite(span[0] + span[1]) or span[1] <= 0:
                raise ValueError
        except ValueError:
            raise UserError(
                f"{path}, line {reader.line_num}: expected seconds, seconds and one of "
                f"{' '.join(STAGES)} {UNKNOWN}, not {lines[reader.line_num - 1]!r}."
            ) from None
        spans.append(span)
    if not spans:
        raise UserError(f"{path} holds no stages.")
    onsets_s, durations_s, codes = map(np.array, zip(*sorted(spans), strict=True))
    return Hypnogram(onsets_s, durations_s, codes)


def write_hypnogram(path: Path, epochs: Iterable[StageEstimate]) -> None:
    """Write one row for each epoch."""
    rows = [f"{e.time_s - EPOCH_S:.0f}\t{EPOCH_S}\t{e.stage}\t{e.confidence:.2f}\n" for e in epochs]
    path.write_text("onset\tduration\tstage\tconfidence\n" + "".join(rows), encoding="utf-8")
