"""All that is chosen before a night, from the command line or the set-up window."""

import itertools
import logging
import math
import os
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

from closedloop.audio.bank import catalogue_of
from closedloop.errors import UserError
from closedloop.formats.session.reader import read_session
from closedloop.formats.session.writer import check_unused, is_session
from closedloop.formats.study import Allocation, Study
from closedloop.live.resume import carried_over
from closedloop.live.session import LiveSession
from closedloop.live.setup.recipe import Recipe
from closedloop.live.sources import replayed_session
from closedloop.settings import Settings

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Plan:
    settings: Settings
    out: Path | None = None
    condition: str | None = None
    study: Path | None = None
    participant: str = ""
    night: int | None = None
    again: str = ""
    """`repeat` or `resume`, for a study's night that has been started before."""
    replay: Path | None = None
    silent: bool = False
    duration_s: float | None = None
    recipe: Recipe | None = None
    """How the set-up window made `settings`."""

    @property
    def is_complete(self) -> bool:
        has_night = self.study and self.participant and self.night is not None
        return bool(self.out and (self.condition or has_night))

    @property
    def is_blinded(self) -> bool:
        return self.study is not None and not Study(self.study).is_unblinded


def check_plan(plan: Plan) -> Path:
    """Raise unless the night may be run, and return the folder that it would be written to."""
    if plan.study and plan.condition:
        raise UserError("A study sets the condition: give --study or --condition, not both.")
    if plan.out is None or not plan.is_complete:
        raise UserError(
            "A night needs --out, and --condition or all of --study, --participant and --night."
        )
    if plan.silent and not plan.replay:
        raise UserError("--silent is for rehearsals with --replay. A night needs a sound card.")
    out = plan.out
    if plan.study:
        study, night = _study_night(plan)
        state = study.state(night.participant, night.night)
        which = f"{night.participant}, night {night.night},"
        if state == "new" and plan.again:
            raise UserError(f"{which} has not been started, so there is nothing to {plan.again}.")
        if state != "new" and not plan.again:
            raise UserError(
                f"{which} {'is already done' if state == 'done' else 'was interrupted'}. "
                "Choose --resume to go on with it, or --repeat to run it anew."
            )
        if plan.again == "resume" and is_session(out):
            parts = (out / f"part-{number}" for number in itertools.count(2))
            out = next(part for part in parts if not is_session(part))
    elif plan.again:
        raise UserError(f"--{plan.again} is for a study's nights. Choose another --out instead.")
    check_unused(out)
    parent = next(path for path in (out.absolute(), *out.absolute().parents) if path.exists())
    if not (parent.is_dir() and os.access(parent, os.W_OK)):
        raise UserError(f"{parent} is not a folder that can be written to.")
    return out


def plan_warnings(plan: Plan) -> list[str]:
    """Name what is allowed, but is more often a mistake."""
    if not (plan.study and plan.is_complete):
        return []
    study, night = _study_night(plan)
    who = night.participant
    found = []
    if missed := [n for n in range(1, night.night) if study.state(who, n) == "new"]:
        found.append(
            f"{who} has not had night {missed[0]} yet. Out of order, the study is unbalanced."
        )
    if plan.replay:
        found.append(f"This rehearsal would use up night {night.night} of {who}.")
    if louder := _louder_than_before(tuple(study.all_folders()), plan.settings):
        found.append(
            f"At the same level, these sounds are louder than on this study's nights in an older "
            f"format: {louder}. See Levels in docs/sound.md."
        )
    return found


@lru_cache(maxsize=1)  # the set-up window asks often
def _louder_than_before(folders: tuple[Path, ...], settings: Settings) -> str:
    """Up to format 2, a sound's peaks were kept within 12 dB of its level, not of the ceiling."""
    if not any(map(_has_older_format, folders)):
        return ""
    try:
        loudest_db = catalogue_of(settings).loudest_db
    except (UserError, OSError):
        return ""  # the check of the sounds tells of it
    excess_db = {name: settings.sound_ceiling_db - db for name, db in loudest_db.items()}
    return ", ".join(
        f"{name} (by up to {db:.1f} dB)" for name, db in excess_db.items() if 0.5 < db < math.inf
    )


def _has_older_format(folder: Path) -> bool:
    try:
        return bool(read_session(folder).about["format_version"] <= 2)
    except (UserError, OSError):
        return False


def folder_in_study(folder: Path, participant: str, number: int, again: str) -> Path:
    """Name a night by its participant and number. A resumed one goes on where it began."""
    study = Study(folder)
    night = study.allocation(participant, number)
    earlier = study.folders(night.participant, number)
    if again == "resume" and earlier and is_session(earlier[0]):
        return earlier[0]
    name = f"{night.participant}-night{number}"
    names = (name if n == 1 else f"{name}-attempt{n}" for n in itertools.count(1))
    return next(folder / name for name in names if not is_session(folder / name))


@contextmanager
def open_night(plan: Plan, **options: Any) -> Iterator[LiveSession]:
    """Start the night. A study's log is told of its start and its end."""
    out = check_plan(plan)
    for warning in plan_warnings(plan):
        log.warning("%s", warning)
    if not plan.study:
        about = {"participant": plan.participant, "night": plan.night} if plan.participant else {}
        with _session(plan, out, plan.condition or "", about, options) as session:
            yield session
        return
    study, night = _study_night(plan)
    blinded = {"id": study.id, "code": night.code, "folder": str(study.folder.resolve())}
    about = {"participant": night.participant, "night": night.night}
    if study.is_unblinded:
        about["condition"] = night.condition
    if plan.again == "resume":
        settings, earlier = carried_over(
            study.folders(night.participant, night.night), plan.settings
        )
        plan = replace(plan, settings=settings)
        options = {"earlier": earlier, **options}
    opening = _session(plan, out, night.condition, {**about, "study": blinded}, options)
    with study.claim(night):
        with opening as session:
            start = {"repeat": "repeated", "resume": "resumed"}.get(plan.again, "started")
            _log(study, start, night, out)
            yield session
        _log(study, session.why, night, out)


def _log(study: Study, status: str, night: Allocation, out: Path) -> None:
    """A study's folder that has gone, as a network drive may, must not cost the night."""
    try:
        study.log(status, night, out)
    except OSError as error:
        log.warning('The study\'s log lacks "%s" for this night: %s', status, error)


def _study_night(plan: Plan) -> tuple[Study, Allocation]:
    study = Study(plan.study or Path())
    return study, study.allocation(plan.participant, plan.night or 0)


def _session(
    plan: Plan, out: Path, condition: str, about: dict[str, Any], options: dict[str, Any]
) -> AbstractContextManager[LiveSession]:
    options = {"about": about, "duration_s": plan.duration_s, "silent": plan.silent, **options}
    if plan.replay:
        return replayed_session(plan.replay, out, condition, plan.settings, **options)
    return LiveSession(out, condition, plan.settings, **options)
