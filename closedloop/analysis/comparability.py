"""Which sessions may be compared, and what a reader must know about those that are."""

import math
from collections import Counter, defaultdict
from collections.abc import Sequence

from closedloop.analysis.night import Night
from closedloop.analysis.sessions import first_part
from closedloop.analysis.targets import channels_at
from closedloop.conditions import CONDITIONS
from closedloop.formats.study.files import differences
from closedloop.formats.study.participants import card_of
from closedloop.owners import BIAS_MODEL, PARTICIPANT, sections, values_of, without

_RIG = {"stream.delay_ms", "stream.scale", "stream.invert", "audio.extra_latency_ms"}
_HEEDED = {
    *sections("channels", "staging", "gate", "guards", "detector", "protocol"),
    *sections("stimulus", "level_rule", "masking", "schedule", "simulate"),
    *_RIG,
}
_PERSONAL = PARTICIPANT | _RIG | {"protocol.seed"}
_SAME_LATENCY_MS = 20.0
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
        name = participant or "one participant"
        if keys := _differing(own, _FREE):
            within.update(keys)
            found.append(f"The nights of {name} differ in {', '.join(keys)}.")
        found += _latencies(name, own)
        found += [text for night in own for text in _spares(night)]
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
    each = [without(values_of(n.session.settings, _HEEDED), ignored) for n in nights]
    return list({key: None for values in each[1:] for key in differences(each[0], values)})


def _latencies(name: str, nights: Sequence[Night]) -> list[str]:
    """The further ahead a sound must be planned, the less precisely it falls."""
    medians_ms = [night.measures["latency_median_ms"] for night in nights]
    medians_ms = list(filter(math.isfinite, medians_ms))
    if not medians_ms or max(medians_ms) - min(medians_ms) < _SAME_LATENCY_MS:
        return []
    span = f"from {min(medians_ms):.0f} to {max(medians_ms):.0f} ms"
    return [f"The nights of {name} differ in their median latency, {span}."]


def _spares(night: Night) -> list[str]:
    session = night.session
    in_use = Counter(channels_at(session, session.onsets_s()))
    return [
        f"In {name_of(night)}, {count} of {in_use.total()} targets were found and measured on the "
        f"spare channel {channel}."
        for channel, count in in_use.items()
        if channel != session.settings.channels.phase
    ]
