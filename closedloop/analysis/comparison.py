"""Stim against sham: for each participant, and over participants."""

import itertools
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closedloop.analysis.comparability import caveats_of, sorted_out
from closedloop.analysis.estimate import Estimate, gathered, less, mean_of, nan_mean, spread_of
from closedloop.analysis.group.clusters import Cluster, clusters_in
from closedloop.analysis.group.nights import Nights
from closedloop.analysis.group.outcomes import Outcomes
from closedloop.analysis.night import Night
from closedloop.analysis.response import sweeps
from closedloop.analysis.response.responses import Responses, Wanted
from closedloop.analysis.sessions import first_part
from closedloop.arrays import Floats
from closedloop.conditions import CONDITIONS
from closedloop.measures import (
    LABELS,
    OF_RESPONSE,
    OF_STRETCHES,
    OF_SWEEP,
    OUTCOME,
    WITHIN_NIGHT,
    on_channel,
    prefixed,
)

FIRST = tuple(prefixed("on_", OF_RESPONSE))
COMPARED = (*FIRST, *OF_STRETCHES, *WITHIN_NIGHT, "n3_min", "total_sleep_min", "on_targets")
"""These are always in the JSON. Any other is there if someone has it."""
BY_CHANNEL = (*prefixed("on_", OF_SWEEP), "nrem_slow_wave_power_db")
ENOUGH = 10
"""A mean of fewer sweeps is mostly noise, so it is left out if the others have twice as many."""

Each = dict[str, float]
"""A value for each participant who has one."""


@dataclass(frozen=True)
class Comparison:
    nights: dict[str, dict[str, Nights]]
    """By participant and condition."""
    used: list[Night]
    caveats: list[str]
    scores: Sequence[str] = ()
    """The measures that are the lab's own."""

    def table(self, measure: str, conditions: Sequence[str], **wanted: Wanted) -> dict[str, Floats]:
        """Return a value for each condition, of each participant who has enough in all of them."""
        values = {}
        supports = {}
        for name, own in self.nights.items():
            if not set(conditions) <= set(own):
                continue
            row = np.array([own[condition].value(measure, **wanted) for condition in conditions])
            if np.isfinite(row).all():
                values[name] = row
                supports[name] = min(own[c].support(measure, **wanted) for c in conditions)
        least = min(ENOUGH, np.median([*supports.values()] or 0) / 2)
        return {name: row for name, row in values.items() if supports[name] >= least}

    def pairs(self, measure: str, **wanted: Wanted) -> dict[str, Floats]:
        """Return stim and sham."""
        return self.table(measure, CONDITIONS, **wanted)

    def stim_less_sham(self, measure: str, **wanted: Wanted) -> Each:
        pairs = self.pairs(measure, **wanted)
        return _each(measure, {name: less(measure, *pair) for name, pair in pairs.items()})

    def in_stim(self, measure: str, **wanted: Wanted) -> Each:
        table = self.table(measure, ["stim"], **wanted)
        return _each(measure, {name: stim for name, (stim,) in table.items()})

    def difference(self, measure: str, **wanted: Wanted) -> Estimate:
        return over(self.stim_less_sham(measure, **wanted))

    def contrast(self, measure: str, first: str, second: str, less_sham: bool) -> Each:
        """Return one kind less another. Sham has the part of that which is owed to their timing."""
        of = self.stim_less_sham if less_sham else self.in_stim
        firsts, seconds = of(measure, kind=first), of(measure, kind=second)
        both = [name for name in firsts if name in seconds]
        return _each(measure, {name: less(measure, firsts[name], seconds[name]) for name in both})

    @cached_property
    def paired(self) -> list[str]:
        """Those whose response is compared: it is measured in both conditions."""
        return list(self.pairs("on_evoked_uv")) or self.complete

    @property
    def complete(self) -> list[str]:
        """Those with nights in both conditions."""
        return [name for name, own in self.nights.items() if len(own) == len(CONDITIONS)]

    @property
    def told_of(self) -> list[str]:
        """Those whom the Methods describe: with both conditions, or else with stim."""
        return self.complete or [name for name, own in self.nights.items() if "stim" in own]

    @cached_property
    def differences(self) -> dict[str, Estimate]:
        found = {m: self.difference(m) for m in (*COMPARED, *LABELS, *self.scores)}
        return {measure: own for measure, own in found.items() if own.count or measure in COMPARED}

    @cached_property
    def values(self) -> dict[str, dict[str, dict[str, float]]]:
        """By participant, condition and measure."""
        return {
            participant: {
                condition: {measure: own.value(measure) for measure in self.differences}
                for condition, own in conditions.items()
            }
            for participant, conditions in self.nights.items()
        }

    def by_condition(self, measure: str) -> dict[str, dict[str, float]]:
        pairs = np.reshape([*self.pairs(measure).values()], (-1, len(CONDITIONS)))
        return {
            condition: {"mean": mean_of(measure, own), "sd": spread_of(measure, own)}
            for condition, own in zip(CONDITIONS, pairs.T, strict=True)
        }

    def names(self, field: str) -> list[Wanted]:
        return list(dict.fromkeys(name for night in self.used for name in night.names(field)))

    def by(self, field: str) -> dict[str, dict[str, Estimate]]:
        """Return stim `on` less sham `on` for each `kind`, `sound`, or `rank` in a train."""
        return {
            str(name): {measure: self.difference(measure, **{field: name}) for measure in FIRST}
            for name in self.names(field)
        }

    def contrasts(self, less_sham: bool) -> dict[tuple[str, str], dict[str, Estimate]]:
        return {
            (first, second): {m: over(self.contrast(m, first, second, less_sham)) for m in FIRST}
            for first, second in itertools.combinations(self.kinds, 2)
        }

    @cached_property
    def kinds(self) -> list[str]:
        return list(map(str, self.names("kind")))

    @cached_property
    def places(self) -> dict[str, str]:
        return {name: place for night in self.used for name, place in night.places.items()}

    @cached_property
    def by_channel(self) -> dict[str, dict[str, Estimate]]:
        return {c: {m: self.difference(on_channel(m, c)) for m in BY_CHANNEL} for c in self.places}

    def each(self, of: Callable[[Responses], Floats]) -> dict[str, Floats]:
        """Return, by condition, something of each paired participant's responses."""
        return {
            condition: np.array(
                [of(self.nights[name][condition].responses) for name in self.paired]
            )
            for condition in CONDITIONS
        }

    def waves_uv(self, **wanted: Wanted) -> dict[str, Floats]:
        return self.each(lambda responses: nan_mean(responses.used_sweeps_uv(type="on", **wanted)))

    @cached_property
    def maps_db(self) -> dict[str, Floats]:
        return self.each(lambda responses: sweeps.power_map_db(responses.used_sweeps_uv(type="on")))

    @cached_property
    def clusters(self) -> dict[str, list[Cluster]]:
        """Of each test that could be run."""
        tested = {"waveform": self.waves_uv(), "time_frequency": self.maps_db}
        found = {name: clusters_in(own["stim"] - own["sham"]) for name, own in tested.items()}
        return {name: clusters for name, clusters in found.items() if clusters is not None}


def _each(measure: str, found: Each) -> Each:
    return dict(zip(found, gathered(measure, np.array([*found.values()])).tolist(), strict=True))


def over(each: Mapping[str, float]) -> Estimate:
    return Estimate.of_mean(np.array([*each.values()]))


def compare(sessions: Sequence[Night], outcomes: Outcomes | None = None) -> Comparison:
    used, caveats = sorted_out(sessions)
    caveats += caveats_of(used)
    wholes = _whole_nights(used)
    scores: list[dict[str, float]] = [{} for _ in wholes]
    if outcomes:
        scores, unmatched = outcomes.matched([parts[0].identity for parts in wholes])
        caveats += unmatched
    nights: dict[str, dict[str, Nights]] = {}
    for (participant, condition), run in itertools.groupby(
        zip(wholes, scores, strict=True), lambda pair: _whose(pair[0])
    ):
        nights.setdefault(participant, {})[condition] = Nights(*zip(*run, strict=True))
    names = [OUTCOME + name for name in outcomes.names] if outcomes else []
    comparison = Comparison(nights, used, caveats, names)
    if comparison.complete:
        caveats += filter(None, (_shortfall(comparison, name) for name in nights))
    elif nights:
        unused = " So the lab's scores can't be compared." * bool(names)
        caveats.append(f"Nobody has both a stim and a sham night.{unused}")
        if comparison.told_of and (rest := [own for own in nights if "stim" not in nights[own]]):
            caveats.append(f"Left out, for lack of a stim night: {', '.join(rest)}.")
    return comparison


def _whole_nights(sessions: Sequence[Night]) -> list[list[Night]]:
    parts: defaultdict[object, list[Night]] = defaultdict(list)
    for night in sessions:
        who = night.identity
        which = who.night if "study" in night.session.about else first_part(night.session.folder)
        parts[who.participant, who.condition, which].append(night)
    return sorted(parts.values(), key=_whose)


def _whose(parts: Sequence[Night]) -> tuple[str, str]:
    return parts[0].identity.participant, parts[0].identity.condition


def _shortfall(comparison: Comparison, participant: str) -> str:
    name = participant or "A participant"
    own = comparison.nights[participant]
    if len(own) < len(CONDITIONS):
        return f"{name} is left out of stim against sham, for lack of a night in one condition."
    count, condition = min((nights.support("on_evoked_uv"), c) for c, nights in own.items())
    few = f"{count:.0f} usable sweep{'' if count == 1 else 's'} in {condition}"
    if participant not in comparison.paired:
        return f"{name} is left out of the response, with {few}. Their sleep is still compared."
    return f"{name}'s response rests on only {few}." if 0 < count < ENOUGH else ""
