"""Sort a file's rows into stages and other events. One that could be either is refused."""

from bisect import bisect_left
from collections import defaultdict
from itertools import accumulate, pairwise
from typing import Any

import numpy as np

from closedloop.arrays import Floats
from closedloop.formats.hypnograms import labels
from closedloop.formats.hypnograms.labels import NO_STAGE, PRESETS, Codes
from closedloop.formats.hypnograms.scoring import LAYOUT, Refusal, Row, Scoring, check_count
from closedloop.stages import EPOCH_S, UNKNOWN

EPOCH_LENGTHS_S = (30, 20, 15, 10, 5, 4)
SLACK_S = 1.0  # times are often rounded, or an end is given as the epoch's last second

Span = tuple[float, float, str]  # onset, end and stage


def is_multiple(seconds: Any, epoch_s: float) -> Any:
    """Take a number, or an array."""
    return abs((seconds + epoch_s / 2) % epoch_s - epoch_s / 2) <= min(SLACK_S, epoch_s / 20)


def epoch_length_s(onsets_s: Floats) -> float | None:
    """Return the longest usual epoch that most steps between these onsets are made of."""
    steps_s = np.diff(np.unique(onsets_s))
    fits = (s for s in EPOCH_LENGTHS_S if is_multiple(steps_s, s).sum() >= 0.8 * len(steps_s))
    return next(fits, None)


def spans_of(scoring: Scoring, codes: Codes) -> list[Span]:
    check_count(len(scoring.rows), "rows")
    by_label: defaultdict[str, list[Row]] = defaultdict(list)
    for row in scoring.rows:
        by_label[row.label[: labels.MAX_TEXT]].append(row)
    check_count(len(by_label), "different labels")
    worded = {labels.stage_of(label) for label in by_label}
    has_words = bool(worded & {"N1", "N2", "N3"})
    # Among `W` or `R` alone, the digits are the other stages. 4 is sure only beside `R`.
    highest = 0 if has_words else 4 if "R" in worded else 3 if "W" in worded else 0
    codes = codes or scoring.codes or {n: PRESETS["rk"][n] for n in range(1, highest + 1)}
    meanings = {label: labels.meaning_of(label, codes) for label in by_label}

    def is_doubtful(label: str) -> bool:
        """A number may be a trigger's code, if the stages have words of their own."""
        may_be_event = labels.is_mark(label) or (has_words and labels.number_of(label) is not None)
        return meanings[label] is None or (may_be_event and not scoring.only_stages)

    sure = [label for label in by_label if not is_doubtful(label) and meanings[label] != NO_STAGE]
    staged = [(row, label) for label in sure for row in by_label[label]]
    grid = _Grid([row for row, _ in staged], scoring.epoch_s)
    for label in filter(is_doubtful, by_label):
        rows = _may_be_stages(label, by_label[label], grid, scoring.only_stages)
        staged += [(row, label) for row in rows]
    if unknown := [row for row, label in staged if meanings[label] is None]:
        raise _not_understood(unknown)
    if not staged:
        raise Refusal(f"it holds no sleep stages. {LAYOUT}")
    named = [Row(r.onset_s, r.duration_s, meanings[label] or "", r.line) for r, label in staged]
    return _laid_out(named, grid.epoch_s)


class _Grid:
    """The epochs, as the rows that are surely stages show them."""

    def __init__(self, sure: list[Row], stated_s: float | None) -> None:
        sure = sorted(sure, key=lambda row: row.onset_s)
        self.onsets_s = [row.onset_s for row in sure]
        self._ends_s = list(accumulate((r.onset_s + (r.duration_s or SLACK_S) for r in sure), max))
        self.epoch_s = stated_s or epoch_length_s(np.array(self.onsets_s)) or EPOCH_S

    def fits(self, row: Row) -> bool:
        """Tell whether a row begins with an epoch, and lasts whole epochs."""
        length_s = row.duration_s or self.epoch_s
        nearest = min(bisect_left(self.onsets_s, row.onset_s), len(self.onsets_s) - 1)
        is_whole = length_s > SLACK_S and is_multiple(length_s, self.epoch_s)
        return is_whole and is_multiple(row.onset_s - self.onsets_s[nearest], self.epoch_s)

    def is_scored(self, row: Row) -> bool:
        before = bisect_left(self.onsets_s, row.onset_s + SLACK_S / 2) - 1
        return before >= 0 and row.onset_s < self._ends_s[before] - SLACK_S / 2


def _may_be_stages(label: str, rows: list[Row], grid: _Grid, only_stages: bool) -> list[Row]:
    free = [row for row in rows if not grid.is_scored(row)]
    if labels.is_other_event(label) and not labels.says_stage(label):
        # In a list of epochs it would take the place of one, which must not run on over it.
        return [r for r in free if only_stages and grid.onsets_s and r.duration_s and grid.fits(r)]
    if only_stages or labels.is_like_stage(label):
        return free
    if not grid.onsets_s:
        return rows if labels.is_label(label) else []
    if labels.is_mark(label):
        return [row for row in free if grid.fits(row)]
    return free if all(map(grid.fits, rows)) else []


def _not_understood(rows: list[Row]) -> Refusal:
    if word := next((row for row in rows if labels.number_of(row.label) is None), None):
        return Refusal(
            f"{word.label[:40]!r} is not a sleep stage that is known. Say what it is with "
            "--codes LABEL=N3, or with --codes LABEL=- if it is some other event.",
            word.line,
        )
    numbers = sorted({labels.number_of(row.label) or 0 for row in rows})
    return Refusal(
        f"it has the stage codes {', '.join(map(str, numbers[:12]))}, whose meaning differs "
        "between labs (is 4 REM?). Give the mapping: --codes aasm (0 W, 1 N1, 2 N2, 3 N3, 4 R), "
        "--codes rk (3 and 4 are N3, 5 is R), or your own, as in --codes 0=W,1=N1,3=N3,5=R,9=?"
    )


def _laid_out(rows: list[Row], epoch_s: float) -> list[Span]:
    """Take rows whose labels are stages. A stage wins over an unscored mark within it."""
    rows = sorted(rows, key=lambda row: (row.onset_s, row.label == UNKNOWN, row.line or 0))
    spans: list[Span] = []
    for (onset_s, _, stage, line), end_s in zip(rows, _ends_s(rows, epoch_s), strict=True):
        from_s, until_s, last = spans[-1] if spans else (-np.inf, -np.inf, "")
        if onset_s > until_s + SLACK_S:
            spans.append((onset_s, end_s, stage))
        elif onset_s >= until_s - min(SLACK_S, (until_s - from_s) / 2) or last == UNKNOWN:
            spans[-1:] = [(from_s, onset_s, last), (onset_s, end_s, stage)]
        elif stage == last:
            spans[-1] = from_s, max(until_s, end_s), last
        elif stage != UNKNOWN:
            raise Refusal(f"it has two stages at {onset_s:g} s. Are its times in seconds?", line)
    return spans


def _ends_s(rows: list[Row], epoch_s: float) -> list[float]:
    """With no duration, a row lasts until the next; but where every epoch has a row, one epoch."""
    onsets_s = np.array([row.onset_s for row in rows], float)
    starts_s = np.unique(onsets_s)
    steps_s = np.sort(np.diff(starts_s))
    until_s = np.append(starts_s, np.inf)[np.searchsorted(starts_s, onsets_s, side="right")]
    has_repeats = any(a.label == b.label and b.onset_s > a.onset_s for a, b in pairwise(rows))
    if has_repeats and np.mean(steps_s <= epoch_s + SLACK_S) >= 0.6:
        until_s = np.minimum(until_s, onsets_s + steps_s[(len(steps_s) - 1) // 2])
    until_s = np.where(np.isfinite(until_s), until_s, onsets_s + epoch_s)
    durations_s = np.array([row.duration_s or 0 for row in rows])
    return list(np.where(durations_s > 0, onsets_s + durations_s, until_s).tolist())
