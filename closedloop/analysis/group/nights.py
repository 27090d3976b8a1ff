"""One participant's nights in one condition, taken together."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from closedloop.analysis.estimate import nan_mean
from closedloop.analysis.night import Night
from closedloop.analysis.response.responses import Responses, Wanted
from closedloop.analysis.response.stretches import stretch_mean
from closedloop.analysis.sleep import sleep_statistics, whole_night
from closedloop.arrays import Floats
from closedloop.conditions import TRIAL_TYPES
from closedloop.measures import AROUSED, NREM_EVENTS, OF_STRETCHES, OUTCOME, REJECTED

Parts = Sequence[Night]
"""A session, and those that resumed it."""


class Nights:
    """Each sweep, segment and event weighs alike. For sleep and the lab's scores, each night."""

    def __init__(self, nights: Sequence[Parts], scores: Sequence[Mapping[str, float]]) -> None:
        self.parts = [part for night in nights for part in night]
        self.responses = Responses.joined([part.responses for part in self.parts])
        self._of_nights = [
            _of_night(night) | {OUTCOME + name: score for name, score in own.items()}
            for night, own in zip(nights, scores, strict=True)
        ]

    def value(self, measure: str, **wanted: Wanted) -> float:
        if self._is_of_nights(measure):
            return float(
                nan_mean(np.array([own.get(measure, math.nan) for own in self._of_nights]))
            )
        if _is_of_stretches(measure):
            return stretch_mean(measure, self._stretches(measure))
        if measure.startswith("on_less_off_"):
            return self.responses.on_less_off(measure.removeprefix("on_less_off_"), **wanted).value
        return self.responses.mean(measure.removeprefix("on_"), type="on", **wanted)

    def support(self, measure: str, **wanted: Wanted) -> float:
        """Return how many sweeps, segments or events a value rests on.

        It is infinite where few would themselves be the finding, as when each sound wakes.
        """
        if self._is_of_nights(measure) or measure.endswith((AROUSED, REJECTED)):
            return math.inf
        if _is_of_stretches(measure):
            return len(self._stretches(measure))
        types = TRIAL_TYPES if measure.startswith("on_less_off_") else ("on",)
        name = measure.removeprefix("on_less_off_").removeprefix("on_")
        return min(len(self.responses.of(name, type=own, **wanted)) for own in types)

    def _is_of_nights(self, measure: str) -> bool:
        return measure.startswith(OUTCOME) or measure in self._of_nights[0]

    def _stretches(self, measure: str) -> Floats:
        return np.concatenate([part.stretches.get(measure, ()) for part in self.parts])


def _is_of_stretches(measure: str) -> bool:
    return measure.partition(":")[0] in (*OF_STRETCHES, *NREM_EVENTS)


def _of_night(parts: Parts) -> dict[str, float]:
    sleep = sleep_statistics(whole_night([(part.session, part.codes) for part in parts]))
    counts = {key: sum(part.measures[key] for part in parts) for key in ("on_targets", "on_sweeps")}
    return {**sleep, "n3_min": sleep["N3_min"], **counts}
