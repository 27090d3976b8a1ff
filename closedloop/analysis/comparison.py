"""Stim against sham: for each participant, and over participants."""

import math
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closedloop.analysis.comparability import caveats_of, sorted_out
from closedloop.analysis.estimate import Estimate
from closedloop.analysis.night import Night
from closedloop.analysis.response.responses import EEG_MEASURES, MEASURES, Responses
from closedloop.analysis.response.stretches import mean_power_db
from closedloop.analysis.sessions import first_part
from closedloop.arrays import Floats
from closedloop.conditions import CONDITIONS

FIRST = tuple(f"on_{name}" for name in MEASURES)
STRETCHES = ("on_block_slow_wave_power_db", "on_block_spindle_power_db", "nrem_slow_wave_power_db")
WITHIN_NIGHT = tuple(f"on_less_off_{name}" for name in MEASURES)
SUMMED = ("n3_min", "total_sleep_min", "on_targets")
COMPARED = (*FIRST, *STRETCHES, *WITHIN_NIGHT, *SUMMED)


class WholeNight:
    """A night's parts, taken together."""

    def __init__(self, parts: Sequence[Night]) -> None:
        self._parts = parts
        self.responses = Responses.joined([part.responses for part in parts])

    def value(self, measure: str) -> float:
        if measure in SUMMED:
            return sum(part.measures[measure] for part in self._parts)
        if measure in STRETCHES:
            return mean_power_db(np.concatenate([p.stretch_powers[measure] for p in self._parts]))
        name = measure.removeprefix("on_less_off_").removeprefix("on_")
        on = self.responses.mean(name, type="on")
        return on - self.responses.mean(name, type="off") if measure in WITHIN_NIGHT else on


@dataclass(frozen=True)
class Comparison:
    nights: dict[str, dict[str, list[WholeNight]]]
    """By participant and condition."""
    used: list[Night]
    caveats: list[str]

    @cached_property
    def values(self) -> dict[str, dict[str, dict[str, float]]]:
        """By participant, condition and measure. A participant's nights weigh alike."""
        return {
            participant: {
                condition: {m: _mean([night.value(m) for night in own]) for m in COMPARED}
                for condition, own in conditions.items()
            }
            for participant, conditions in self.nights.items()
        }

    @cached_property
    def paired(self) -> list[str]:
        """The participants of every figure: those with a response measured in both conditions."""
        both = [name for name, own in self.values.items() if len(own) == len(CONDITIONS)]
        measured = [
            name
            for name in both
            if all(math.isfinite(self.values[name][c]["on_evoked_uv"]) for c in CONDITIONS)
        ]
        return measured or both

    def pairs(self, measure: str) -> Floats:
        """Return stim and sham for each of `paired`."""
        pairs = [[self.values[name][c][measure] for c in CONDITIONS] for name in self.paired]
        return np.reshape(pairs, (-1, len(CONDITIONS)))

    @cached_property
    def differences(self) -> dict[str, Estimate]:
        return {measure: _stim_less_sham(self.pairs(measure)) for measure in COMPARED}

    def by_condition(self, measure: str) -> dict[str, dict[str, float]]:
        pairs = self.pairs(measure)
        pairs = pairs[np.isfinite(pairs).all(axis=1)]
        return {
            condition: {
                "mean": float(own.mean()) if len(own) else math.nan,
                "sd": float(own.std(ddof=1)) if len(own) > 1 else math.nan,
            }
            for condition, own in zip(CONDITIONS, pairs.T, strict=True)
        }

    def by(self, field: str) -> dict[str, dict[str, Estimate]]:
        """Return stim `on` less sham `on` for each `kind` of trial, or for each `sound`."""
        names = sorted({getattr(t, field) for night in self.used for t in night.responses.trials})

        def difference(measure: str, name: str) -> Estimate:
            means = self.each(lambda r: np.array(r.mean(measure, type="on", **{field: name})))
            return _stim_less_sham(np.column_stack([means[c] for c in CONDITIONS]))

        return {name: {f"on_{m}": difference(m, name) for m in EEG_MEASURES} for name in names}

    def each(self, of: Callable[[Responses], Floats]) -> dict[str, Floats]:
        """Return, by condition, each paired participant's mean of something over their nights."""
        return {
            condition: np.array(
                [
                    nan_mean([of(n.responses) for n in self.nights[p][condition]])
                    for p in self.paired
                ]
            )
            for condition in CONDITIONS
        }


def compare(sessions: Sequence[Night]) -> Comparison:
    used, caveats = sorted_out(sessions)
    parts: defaultdict[tuple[str, str, object], list[Night]] = defaultdict(list)
    for night in used:
        who = night.identity
        is_study = "study" in night.session.about
        which = who.night if is_study else first_part(night.session.folder)
        parts[who.participant, who.condition, which].append(night)
    nights: dict[str, dict[str, list[WholeNight]]] = {}
    for (participant, condition, _), own in sorted(parts.items(), key=lambda item: item[0][:2]):
        nights.setdefault(participant, {}).setdefault(condition, []).append(WholeNight(own))
    comparison = Comparison(nights, used, caveats + caveats_of(used))
    for name in nights:
        if name not in comparison.paired:
            lacks = "a night" if len(nights[name]) < len(CONDITIONS) else "a measurable response"
            comparison.caveats.append(
                f"{name or 'A participant'} is left out, for lack of {lacks} in one condition."
            )
    return comparison


def nan_mean(values: Sequence[Floats] | Floats) -> Floats:
    """Return the mean over the first axis of what is not NaN."""
    counts = np.isfinite(values).sum(axis=0)
    return np.asarray(np.nansum(values, axis=0) / np.where(counts > 0, counts, np.nan))


def _mean(values: list[float]) -> float:
    return float(nan_mean(np.array(values, dtype=float)))


def _stim_less_sham(pairs: Floats) -> Estimate:
    each = pairs[:, 0] - pairs[:, 1]
    return Estimate.of_mean(each[np.isfinite(each)])
