"""The settings of a study's night: the plan's, the participant's, and then what was stated."""

from contextlib import suppress
from dataclasses import dataclass, field

from closedloop.config import Stated, changed
from closedloop.errors import UserError
from closedloop.formats.study import Allocation, Study
from closedloop.formats.study.files import differences
from closedloop.formats.study.plan import StudyPlan
from closedloop.live.study.personal import Given, for_participant
from closedloop.live.study.planning import checked_plan
from closedloop.live.study.resuming import (
    earlier_parts,
    for_resume,
    highest_level_db,
    quieter,
    resumed_settings,
)
from closedloop.owners import CARD, DEFAULTS, LEVEL, PARTICIPANT, TUNED, Values, values_of, without
from closedloop.settings import MIN_LEVEL_DB, Settings


@dataclass(frozen=True)
class Tonight:
    settings: Settings
    warnings: list[str] = field(default_factory=list)
    plan_number: int = 0


def tonight_of(study: Study, night: Allocation, stated: Stated, is_resumed: bool) -> Tonight:
    asked = stated.values
    device = str(asked.get(CARD, ""))
    if is_resumed and (parts := earlier_parts(study, night)):
        own = for_resume(study, night, parts, device)
        _check_level_is_asked_for(own, asked)
        number = parts[0].about.get("study", {}).get("plan", 0)
        return Tonight(*resumed_settings(own.values, asked), number)
    if (plan := checked_plan(study)) is None:
        return Tonight(changed(Settings(), asked))
    check_departure(study, asked)
    given = _for_new_night(study, plan, night.participant, device)
    _check_level_is_asked_for(given, asked)
    if not given.other_card:
        asked = without(asked, _said_of_everyone(plan, stated))
    settings = changed(Settings(), given.values | asked | plan.binding)
    return Tonight(settings, [], study.plan_number)


def offer_of(study: Study, participant: str, resumed: int | None, named: Values) -> Given | None:
    """Return what a window should show. `participant` may be half typed."""
    name = ""
    with suppress(UserError):
        name = study.allocation(participant, 1).participant
    plan = study.plan()
    device = named.get(CARD, "")
    if (
        name
        and resumed
        and (parts := earlier_parts(study, night := study.allocation(name, resumed)))
    ):
        own = for_resume(study, night, parts, device)
        start = plan.values if plan else {}
        return Given(quieter(own.values, named), own.other_card, TUNED, start)
    return _for_new_night(study, plan, name, device) if plan else None


def _for_new_night(study: Study, plan: StudyPlan, participant: str, device: str) -> Given:
    """An amendment may have lowered the ceiling since the participant's level was set."""
    own = for_participant(study, plan, participant, device)
    level_db = min(own.values[LEVEL], highest_level_db(plan.values))
    values = plan.values | own.values | {LEVEL: level_db}
    return Given(values, own.other_card, plan.fixed, plan.values)


def check_departure(study: Study, asked: Values) -> None:
    if (plan := study.plan()) is None:
        return
    wanted = changed(Settings(), plan.values | asked | {LEVEL: MIN_LEVEL_DB})
    if found := differences(plan.binding, values_of(wanted)):
        raise UserError(
            "This would depart from the study's plan. Leave these out, or amend the plan:\n"
            + "\n".join(found.values())
        )


def _said_of_everyone(plan: StudyPlan, stated: Stated) -> set[str]:
    """The config that made the plan still names its starting level. That is no one's own."""
    start = DEFAULTS | plan.values
    general = without(stated.config, stated.overrides)
    return {key for key in PARTICIPANT & general.keys() if general[key] == start[key]}


def _check_level_is_asked_for(given: Given, asked: Values) -> None:
    if given.other_card and LEVEL not in asked:
        raise UserError(
            f"The level was set on another sound card, {given.other_card}, and does not carry "
            "over. Give one for this card with --set stimulus.level_db=DB."
        )
