"""The study's slow work, off the window's thread. Each returns its words, and a page to open."""

from pathlib import Path
from typing import TYPE_CHECKING

from closedloop.analysis.sessions import hypnograms_for
from closedloop.config import Stated
from closedloop.errors import UserError
from closedloop.formats.hypnograms.kept import detach_hypnogram
from closedloop.formats.study import Study
from closedloop.live.study import planning

if TYPE_CHECKING:
    from closedloop.analysis.report.batch import Batch

Outcome = tuple[str, Path | None]


def _batch(study: Study, complaints: list[str]) -> "Batch":
    from closedloop.analysis.report.batch import Batch  # which loads matplotlib

    return Batch(lambda text: None, complaints.append, study)


def report(study: Study, parts: list[Path]) -> Outcome:
    complaints: list[str] = []
    _batch(study, complaints).night(parts[0])
    if complaints:
        raise UserError(" ".join(complaints))
    later = f" Its {len(parts) - 1} later part(s) have reports of their own." * (len(parts) > 1)
    return f"The report is {parts[0] / 'report.html'}.{later}", parts[0] / "report.html"


def attach(
    study: Study, parts: list[Path], path: Path, codes: str | None, offset_s: float | None
) -> Outcome:
    experts = hypnograms_for(parts, path, codes, offset_s)
    first = next(filter(None, experts))
    notes = [first.alignment, *first.warnings]
    batch = _batch(study, notes)
    for part, expert in zip(parts, experts, strict=True):
        batch.part(part, expert=expert)
    return " ".join(notes), None


def detach(study: Study, parts: list[Path]) -> Outcome:
    detach_hypnogram(parts)
    notes = ["The night is back to its live stages."]
    batch = _batch(study, notes)
    for part in parts:
        batch.part(part)
    return " ".join(notes), None


def amend(study: Study, stated: Stated, reason: str) -> Outcome:
    amendment = planning.amend(study, stated, reason)
    return f"The plan is amended: {'; '.join(amendment.changes)}.", None


def unblind(study: Study) -> Outcome:
    study.unblind()
    notes = ["The study is unblinded, and its reports are written again."]
    _batch(study, notes).renew(study)
    return " ".join(notes), None


def compare(study: Study) -> Outcome:
    notes: list[str] = []
    if (page := _batch(study, notes).compare([study.folder])) is None:
        raise UserError(" ".join(notes))
    return " ".join((f"The comparison is {page}.", *notes)), page
