"""Which sessions may be compared, and what a reader must know about those that are."""

from collections import Counter, defaultdict
from collections.abc import Sequence
from pathlib import PureWindowsPath
from typing import Any

from closedloop.analysis.night import Night
from closedloop.analysis.sessions import first_part
from closedloop.conditions import CONDITIONS
from closedloop.formats.study.participants import card_of
from closedloop.owners import BIAS_MODEL, PARTICIPANT

_SECTIONS = (
    *("channels", "staging", "gate", "guards", "detector", "protocol"),
    *("stimulus", "level_rule", "masking", "schedule"),
)
_PERSONAL = PARTICIPANT | {"protocol.seed"}
_FREE = {BIAS_MODEL, "stimulus.hearing_threshold_db", "stimulus.max_level_db", "gate.override_min"}


def name_of(night: Night) -> str:
    folder = night.session.folder.resolve()
    return night.prefix + folder.relative_to(first_part(folder).parent).as_posix()


def is_real(night: Night) -> bool:
    """Tell whether a sleeper was there, with a sound card."""
    about = night.session.about
    is_silent = card_of(night.session) == "silent"
    return about.get("mode", "live") == "live" and not is_silent


def sorted_out(nights: Sequence[Night]) -> tuple[list[Night], list[str]]:
    """Return the nights to compare, and a line on each of the others."""
    has_real = any(is_real(n) and n.identity.condition in CONDITIONS for n in nights)
    used = []
    caveats = []
    for night in nights:
        if night.identity.condition not in CONDITIONS:
            caveats.append(
                f"{name_of(night)} is left out: its condition is {night.identity.condition}."
            )
        elif has_real and not is_real(night):
            caveats.append(f"{name_of(night)} is left out: it is a rehearsal, which nobody heard.")
        else:
            used.append(night)
    return used, caveats


def caveats_of(nights: Sequence[Night]) -> list[str]:
    found = []
    if nights and not any(map(is_real, nights)):
        modes = {night.session.about.get("mode") for night in nights}
        who = "a synthetic sleeper's" if modes == {"demo"} else "rehearsals: nobody heard a sound"
        found.append(f"These nights are {who}.")
    if len({night.by_expert for night in nights}) > 1:
        live = ", ".join(name_of(night) for night in nights if not night.by_expert)
        found.append(
            f"Stages are an expert's, except in {live}, which have only the live stager's."
        )
    biased = [night for night in nights if night.session.settings.staging.n3_bias]
    if len({night.session.has_older_bias for night in biased}) > 1:
        older = ", ".join(name_of(night) for night in biased if night.session.has_older_bias)
        found.append(f"The N3 bias was against N2 alone, except in {older}: against all stages.")
    by_participant: defaultdict[str, list[Night]] = defaultdict(list)
    for night in nights:
        by_participant[night.identity.participant].append(night)
    within: set[str] = set()
    for participant, own in sorted(by_participant.items()):
        if keys := _differing(own, _FREE):
            within.update(keys)
            found.append(
                f"The nights of {participant or 'one participant'} differ in {', '.join(keys)}."
            )
        if repeated := _repeated(own):
            found.append(f"{participant} has several sessions of night {repeated}; all are used.")
    if keys := _differing(nights, _FREE | _PERSONAL | within):
        found.append(f"Participants' nights differ in {', '.join(keys)}.")
    return found


def _repeated(nights: Sequence[Night]) -> int | None:
    """Outside a study, no log tells which attempt counts."""
    attempts = {
        (n.identity.night, first_part(n.session.folder))
        for n in nights
        if "study" not in n.session.about
    }
    counts = Counter(number for number, _ in attempts if number is not None)
    return next((number for number, count in counts.items() if count > 1), None)


def _differing(nights: Sequence[Night], ignored: set[str]) -> list[str]:
    seen: defaultdict[str, set[str]] = defaultdict(set)
    for night in nights:
        tree = night.session.settings.model_dump()
        for section in _SECTIONS:
            for key, value in tree[section].items():
                seen[f"{section}.{key}"].add(repr(_without_folders(value)))
    return [key for key, values in seen.items() if len(values) > 1 and key not in ignored]


def _without_folders(value: Any) -> Any:
    """The same file may lie elsewhere on another computer."""
    if isinstance(value, dict):
        return {key: _without_folders(inner) for key, inner in value.items()}
    if isinstance(value, tuple):
        return [_without_folders(inner) for inner in value]
    return PureWindowsPath(value).name if isinstance(value, str) else value
