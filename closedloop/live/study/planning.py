"""Make a study's plan from what a user stated, and amend it."""

from dataclasses import replace
from functools import lru_cache
from pathlib import Path

from closedloop.audio.bank import catalogue_of
from closedloop.config import Stated, changed
from closedloop.detectors.choose import make_detector
from closedloop.errors import UserError
from closedloop.formats.study import Study, new_study
from closedloop.formats.study.decisions import checked_reason
from closedloop.formats.study.files import differences, digest_of, files_of
from closedloop.formats.study.log import now_text
from closedloop.formats.study.plan import KEPT, Amendment, StudyPlan, check_files
from closedloop.owners import BIAS_MODEL, DEFAULTS, LEVEL, TUNED, only, values_of
from closedloop.plugins import PLUGIN
from closedloop.service.stagers import is_url, open_stager
from closedloop.settings import Settings, StagingSettings
from closedloop.staging.choose import find_model


def new_planned_study(
    folder: Path, participants: int, seed: int | None, nights_each: int, stated: Stated
) -> Study:
    return new_study(folder, participants, seed, nights_each, _draft(stated, None), _check_copies)


def amend(study: Study, stated: Stated, reason: str, is_whole: bool = True) -> Amendment:
    """`stated` is the whole new plan, or else single changes to the old one."""
    reason = checked_reason(reason)
    old = study.plan()
    if old and not only(stated.values, KEPT):
        raise UserError("That names none of a plan's settings. Is it a rig's config?")
    if old and not is_whole:
        stated = replace(stated, config=old.binding | only(old.values, {LEVEL}))
    new = _draft(stated, old)
    changes = _changes(old, new, study.plan_folder()) if old else ["the study got its first plan"]
    if not changes:
        raise UserError("That is the study's plan as it stands: there is nothing to amend.")
    nights_run = len(study.nights_run)
    amendment = Amendment(
        study.plan_number + 1, now_text(), reason, changes, nights_run, study.is_unblinded
    )
    study.amend(replace(new, amendment=amendment), _check_copies)
    return amendment


def _draft(stated: Stated, old: StudyPlan | None) -> StudyPlan:
    named = stated.values
    settings = changed(Settings(), named)
    catalogue_of(settings)
    _check_classes(settings)
    values = values_of(settings, KEPT)
    # A config may name every setting, so a default in it is not taken for a decision.
    on_purpose = {*stated.overrides, *(old.fixed if old else ())} & named.keys()
    fixed = {key for key in TUNED if key in on_purpose or values[key] != DEFAULTS[key]}
    keeps_triggers = bool(old and old.has_triggers and "trigger.port" not in named)
    return StudyPlan(
        values=values,
        fixed=sorted(fixed - {BIAS_MODEL}),
        stager_sha256=stager_sha256(settings.staging.model),
        card=settings.audio.device or (old.card if old else ""),
        has_triggers=bool(settings.trigger.port) or keeps_triggers,
    )


def _changes(old: StudyPlan, new: StudyPlan, folder: Path) -> list[str]:
    changes = differences(old.values, new.values)
    if LEVEL in changes:
        changes[LEVEL] += ", for participants who have not begun"
    for key in sorted({*old.fixed} ^ {*new.fixed}):
        how = "fixed for everyone" if key in new.fixed else "tuned for each participant"
        changes[key] = f"{changes.get(key, key)}, now {how}"
    if old.stager_sha256 != new.stager_sha256:
        changes.setdefault("staging.model", "staging.model: other weights")
    if old.has_triggers != new.has_triggers:
        changes["triggers"] = f"triggers are {'now' if new.has_triggers else 'no longer'} sent"
    found = list(changes.values())
    if altered := check_files(folder):
        found.append(f"the plan's own {', '.join(altered)} had been changed or lost")
    return found


def _check_classes(settings: Settings) -> None:
    make_detector(settings.detector)
    if PLUGIN.fullmatch(settings.staging.model):
        open_stager(settings.staging)


def _check_copies(plan: StudyPlan) -> None:
    try:
        _check_classes(changed(Settings(), plan.values))
    except UserError as error:
        raise UserError(
            f"{error} A study keeps that one file alone. Install a class that needs others, and "
            "name it as package.module:Class."
        ) from None


def stager_sha256(model: str) -> str | None:
    """A server, or a class of an installed package, is known by its name alone."""
    if is_url(model) or PLUGIN.fullmatch(model):
        return next(map(digest_of, files_of({"staging.model": model})), None)
    return _gssc_sha256() if model.lower() == "gssc" else find_model(model).sha256


@lru_cache(maxsize=1)
def _gssc_sha256() -> str | None:
    return getattr(open_stager(StagingSettings(model="gssc")), "sha256", None)


def checked_plan(study: Study, number: int | None = None) -> StudyPlan | None:
    """Return the plan, once it is sure that its files and its stager are what they were."""
    if (plan := study.plan(number)) is None:
        return None
    if altered := check_files(folder := study.plan_folder(number)):
        raise UserError(
            f"The study's plan is not as it was kept: {', '.join(altered)} in {folder} changed or "
            "went missing. Put that back, or amend the plan."
        )
    model = plan.values["staging.model"]
    if (found := stager_sha256(model)) != plan.stager_sha256:
        raise UserError(
            f'The stager "{model}" here is not the one of the study\'s plan: its SHA-256 is '
            f"{found!s:.12}, not {plan.stager_sha256!s:.12}. Install the version that the study "
            "began with, or amend the plan."
        )
    return plan
