"""The settings of a study's night: the plan's, the participant's, and then what was stated."""

from contextlib import suppress
from dataclasses import dataclass, field, replace

from closedloop.config import Stated, changed, without_level
from closedloop.errors import UserError
from closedloop.formats.study import Allocation, Study
from closedloop.formats.study.files import differences
from closedloop.formats.study.plan import StudyPlan
from closedloop.live.study.personal import Given, for_participant, other_card
from closedloop.live.study.planning import checked_plan
from closedloop.live.study.resuming import (
    for_resume,
    quieter,
    resumed_settings,
)
from closedloop.owners import (
    CARD,
    DEFAULTS,
    HEARING,
    LEVEL,
    THRESHOLD,
    TUNED,
    Values,
    only,
    values_of,
    with_bias_model,
    without,
)
from closedloop.settings import Settings


@dataclass(frozen=True)
class Tonight:
    settings: Settings
    warnings: list[str] = field(default_factory=list)
    plan_number: int = 0


def tonight_of(study: Study, night: Allocation, stated: Stated, is_resumed: bool) -> Tonight:
    asked = stated.values
    device = str(asked.get(CARD, ""))
    if is_resumed and (own := for_resume(study, night, device)):
        _check_level_is_asked_for(own, asked)
        return Tonight(*resumed_settings(own, asked), own.plan_number)
    if (plan := checked_plan(study)) is None:
        return Tonight(changed(Settings(), asked))
    check_departure(study, asked)
    given = _for_new_night(study, plan, night.participant, device)
    asked = with_bias_model(without(asked, said_of_everyone(study, stated)))
    _check_level_is_asked_for(given, asked)
    settings = changed(Settings(), given.values | asked | plan.binding)
    level_db = settings.stimulus.level_db
    warnings = []
    if (named_db := stated.values.get(LEVEL, level_db)) != level_db:
        warnings.append(
            f"The level is {night.participant}'s, {level_db:g} dB. The config's {named_db:g} dB is "
            "only a starting level of the plan."
        )
    return Tonight(settings, warnings, study.plan_number)


def offer_of(study: Study, participant: str, resumed: int | None, named: Values) -> Given | None:
    """Return what a window should show. `participant` may be half typed."""
    name = ""
    with suppress(UserError):
        name = study.name_of(participant)
    plan = study.plan()
    device = named.get(CARD, "")
    start = plan.values if plan else {}
    if plan and other_card(plan.card, "", device):
        start = start | {LEVEL: min(start[LEVEL], DEFAULTS[LEVEL])}
    if name and resumed and (own := for_resume(study, study.allocation(name, resumed), device)):
        return replace(own, values=quieter(own.values, named), fixed=TUNED, start=start)
    if plan is None:
        return None
    given = _for_new_night(study, plan, name, device)
    asked = without(named, said_of_everyone(study, Stated(named)))
    level_db = min(given.values[LEVEL], asked.get(LEVEL, 0))  # it is never raised unseen
    return replace(given, values=given.values | {LEVEL: level_db}, start=start)


def _for_new_night(study: Study, plan: StudyPlan, participant: str, device: str) -> Given:
    """An amendment may have lowered the ceiling since the participant's level was set."""
    own = for_participant(study, plan, participant, device)
    level_db = min(own.values[LEVEL], without_level(plan.values).highest_level_db)
    values = plan.values | own.values | {LEVEL: level_db}
    return Given(values, own.other_card, plan.untunable)


def check_departure(study: Study, asked: Values) -> None:
    if (plan := study.plan()) is None:
        return
    wanted = without_level(plan.values | asked)
    if found := differences(plan.binding, values_of(wanted)):
        raise UserError(
            "This would depart from the study's plan. Leave these out, or amend the plan:\n"
            + "\n".join(found.values())
        )


def said_of_everyone(study: Study, stated: Stated) -> set[str]:
    """A config that made the plan, or an earlier one, names starting values: no one's own."""
    starts = [DEFAULTS | plan.values for plan in study.plans()]
    config = without(stated.config, stated.overrides)
    general = {key for key, value in config.items() if any(value == own.get(key) for own in starts)}
    has_hearing_test = bool(stated.config.get(THRESHOLD))
    is_tuned = bool(without(only(config, TUNED), general))  # and was checked as a whole
    return general & ((set() if has_hearing_test else HEARING) | (set() if is_tuned else TUNED))


def _check_level_is_asked_for(given: Given, asked: Values) -> None:
    if given.other_card and LEVEL not in asked:
        raise UserError(
            f"The level was set on another sound card, {given.other_card}, and does not carry "
            "over. Give one for this card with --set stimulus.level_db=DB."
        )
