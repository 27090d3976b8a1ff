"""Judge a stager against a data set's hypnograms."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from closedloop.arrays import Floats, Ints
from closedloop.formats.dataset import Entry
from closedloop.stages import STAGES, UNKNOWN, stage_code
from closedloop.staging import metrics
from closedloop.staging.base import MAX_CONFIDENCE, StageEstimate, Stager, stage_epochs

RESAMPLES = 1000
MIN_SUBJECTS = 5
BLOCK_EPOCHS = 20
REVIEW_THRESHOLDS = (0, 0.25, 0.5, 1, 1.5, 2, 3, 4, 6, 8, MAX_CONFIDENCE)


@dataclass(frozen=True)
class Answers:
    """One value for each scored epoch."""

    subjects: np.ndarray
    expert: Ints
    given: Ints
    confidence: Floats


def collect(
    make: Callable[[], Stager], entries: Iterable[Entry], live: bool, n3_bias: float = 0.0
) -> Answers:
    """Give each recording to a fresh stager."""
    rows = []
    for entry in entries:
        epochs = entry.load()
        answers = stage_epochs(make(), epochs.windows(), live)
        for code, answer in zip(epochs.codes, answers, strict=True):
            estimate = StageEstimate.of(0, answer, n3_bias)
            rows.append((entry.subject, code, stage_code(estimate.stage), estimate.confidence))
    return Answers(*map(np.array, zip(*rows, strict=True)))


def evaluate(answers: Answers, seed: int = 0) -> dict[str, Any]:
    """Return every figure as [value, low, high], with a 95% bootstrap interval."""
    subjects, units = np.unique(answers.subjects, return_inverse=True)
    by_subject = len(subjects) >= MIN_SUBJECTS
    if not by_subject:
        units = np.arange(len(units)) // BLOCK_EPOCHS
    each = np.array(
        [
            metrics.confusion(answers.expert[units == unit], answers.given[units == unit])
            for unit in range(units.max() + 1)
        ]
    )
    draws = np.random.default_rng(seed).integers(len(each), size=(RESAMPLES, len(each)))
    resampled = [_scores(each[draw].sum(axis=0)) for draw in draws]
    scores = {}
    for name, value in _scores(each.sum(axis=0)).items():
        values = [one[name] for one in resampled if np.isfinite(one[name])] or [np.nan]
        scores[name] = [value, *np.percentile(values, (2.5, 97.5)).tolist()]
    return {
        "subjects": subjects.tolist(),
        "epochs": len(answers.expert),
        "resampled": "subjects" if by_subject else "blocks of 10 min",
        "confusion": each.sum(axis=0).tolist(),
        "scores": scores,
        "review": [_after_review(answers, threshold) for threshold in REVIEW_THRESHOLDS],
    }


def _scores(counts: Ints) -> dict[str, float]:
    scores = {"kappa": metrics.kappa(counts), "accuracy": metrics.accuracy(counts)}
    for stage in STAGES:
        found, right = metrics.sensitivity(counts, stage), metrics.precision(counts, stage)
        scores |= {f"{stage} sensitivity": found, f"{stage} precision": right}
        scores[f"{stage} F1"] = metrics.f1(counts, stage)
    for name, values in metrics.class_balanced(counts).items():
        scores[f"balanced mean {name}"] = float(np.mean(values))
        scores[f"balanced worst {name}"] = float(np.min(values))
    return scores


def _after_review(answers: Answers, threshold: float) -> dict[str, float]:
    """Patanaik's Figure 7: flag what is less confident than this, and judge the rest."""
    sure = answers.confidence >= threshold
    counts = metrics.confusion(answers.expert[sure], answers.given[sure])
    return {
        "confidence": threshold,
        "flagged": float(1 - sure.mean()),
        "kappa": metrics.kappa(counts),
        "accuracy": metrics.accuracy(counts),
    }


def describe(result: dict[str, Any]) -> str:
    """Lay the result of `evaluate` out as Markdown, which also reads well in a terminal."""

    def score(name: str) -> str:
        value, low, high = result["scores"][name]
        return f"{value:.2f} ({low:.2f}–{high:.2f})" if np.isfinite(value) else "n/a"

    kinds = ("sensitivity", "precision", "F1")
    tables = (
        [("expert \\ stager", *STAGES, UNKNOWN)]
        + [(stage, *row) for stage, row in zip(STAGES, result["confusion"], strict=True)],
        [("stage", *kinds)] + [(s, *(score(f"{s} {kind}") for kind in kinds)) for s in STAGES],
        [("class-balanced", *kinds, "accuracy")]
        + [
            (which, *(score(f"balanced {which} {kind}") for kind in (*kinds, "accuracy")))
            for which in ("mean", "worst")
        ],
        [("review below confidence", "epochs flagged", "kappa of the rest")]
        + [
            (f"{row['confidence']:g}", f"{row['flagged']:.0%}", f"{row['kappa']:.2f}")
            for row in result["review"]
        ],
    )
    headline = (
        f"Cohen's kappa {score('kappa')}, accuracy {score('accuracy')}, on {result['epochs']} "
        f"epochs of {len(result['subjects'])} subjects. In brackets: 95% intervals from "
        f"resampling {result['resampled']}."
    )
    return "\n\n".join([headline, *map(_table, tables)])


def _table(rows: list[Any]) -> str:
    widths = [max(len(str(cell)) for cell in column) for column in zip(*rows, strict=True)]
    rows = [rows[0], ["-" * width for width in widths], *rows[1:]]
    return "\n".join(
        "| " + " | ".join(str(c).ljust(w) for c, w in zip(row, widths, strict=True)) + " |"
        for row in rows
    )
