"""The figure that leads a comparison, and the checks on it."""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import stats

from closedloop.analysis.comparability import is_real
from closedloop.analysis.comparison import Comparison, Each, over
from closedloop.analysis.estimate import Estimate
from closedloop.analysis.group.nights import Nights
from closedloop.analysis.sleep import began
from closedloop.formats.study import Study
from closedloop.formats.study.plan import StudyPlan
from closedloop.measures import OUTCOME, WITHIN_NIGHT
from closedloop.settings import AnalysisSettings

RESPONSE = "on_evoked_uv"
_APART_S = 3600


@dataclass(frozen=True)
class Headline:
    """The plan's primary measure, or else the evoked wave."""

    measure: str
    trials: tuple[str, ...]
    is_primary: bool
    is_less_sham: bool
    """Two kinds, or `on` less `off`, can do without sham, where nobody has both conditions."""
    each: Each
    doubts: Sequence[str]

    @property
    def estimate(self) -> Estimate:
        return over(self.each)


def headline_of(result: Comparison, studies: Sequence[Study] = ()) -> Headline:
    named, doubts = _named(result, studies)
    measure, trials = named.primary or RESPONSE, named.primary_trials
    has_own_control = len(trials) == 2 or measure in WITHIN_NIGHT
    is_less_sham = bool(result.complete) or not has_own_control
    of = result.stim_less_sham if is_less_sham else result.in_stim
    if len(trials) == 2:
        each = result.contrast(measure, trials[0], trials[1], is_less_sham)
    else:
        each = of(measure, kind=trials[0]) if trials else of(measure)
    return Headline(measure, trials, bool(named.primary), is_less_sham, each, doubts)


def _named(result: Comparison, studies: Sequence[Study]) -> tuple[AnalysisSettings, list[str]]:
    """A study's plan speaks for its nights, also for those from before an amendment."""
    plans = {study.id: plans for study in studies if (plans := study.plans())}
    named = {_primary_of(own[-1]) for own in plans.values()}
    for night in result.used:
        if night.session.about.get("study", {}).get("id") not in plans:
            named.add(night.session.settings.analysis)
    if len(named) > 1:
        return AnalysisSettings(), ["These nights name different primary measures, so none leads."]
    late = ["The primary measure was changed after unblinding."] * any(
        map(_is_late, plans.values())
    )
    return (named.pop() if named else AnalysisSettings()), late


def _primary_of(plan: StudyPlan) -> AnalysisSettings:
    values = plan.values
    return AnalysisSettings(
        primary=values["analysis.primary"], primary_trials=values["analysis.primary_trials"]
    )


def _is_late(plans: Sequence[StudyPlan]) -> bool:
    named = itertools.pairwise([AnalysisSettings(), *map(_primary_of, plans)])
    return any(
        before != after and plan.amendment and plan.amendment.was_unblinded
        for plan, (before, after) in zip(plans, named, strict=True)
    )


@dataclass(frozen=True)
class Order:
    """The check of a crossover for an effect of night order (Hills and Armitage 1979)."""

    stim_first: int
    sham_first: int
    later_less_earlier: Estimate
    adjusted: Estimate
    """Stim less sham, with both orders weighing alike."""


def order_of(result: Comparison, each: Each) -> Order:
    """`each` is stim less sham. Such an effect raises it in one order, lowers it in the other."""
    firsts = {name: _first_of(result.nights[name]) for name in result.complete if name in each}
    stim_first = np.array([each[name] for name, first in firsts.items() if first == "stim"])
    sham_first = np.array([each[name] for name, first in firsts.items() if first == "sham"])
    return Order(
        stim_first=len(stim_first),
        sham_first=len(sham_first),
        later_less_earlier=Estimate.of_difference(sham_first / 2, stim_first / 2, is_pooled=True),
        adjusted=Estimate.of_difference(sham_first / 2, -stim_first / 2, is_pooled=True),
    )


def _first_of(own: dict[str, Nights]) -> str:
    """Return the condition whose nights all came first, if one did."""
    parts = [part for nights in own.values() for part in nights.parts]
    times = [began(part.session).timestamp() for part in parts]
    # Real nights go by the clock, since a night may have been repeated after a later one.
    if np.ptp(times) < _APART_S or not all(map(is_real, parts)):
        times = [math.nan if part.identity.night is None else part.identity.night for part in parts]
    is_stim = np.array([part.identity.condition == "stim" for part in parts])
    stim, sham = np.array(times)[is_stim], np.array(times)[~is_stim]
    return "stim" if stim.max() < sham.min() else "sham" if sham.max() < stim.min() else ""


@dataclass(frozen=True)
class Link:
    """Each participant's stim less sham of a score, against that of the response."""

    score: str
    response: str
    trials: tuple[str, ...]
    points: dict[str, tuple[float, float]]
    r: float = math.nan
    low: float = math.nan
    high: float = math.nan
    p: float = math.nan


def links_of(result: Comparison, headline: Headline) -> list[Link]:
    """The response is the primary measure, unless that is a score itself."""
    is_score = headline.measure.startswith(OUTCOME)
    response = (RESPONSE, ()) if is_score else (headline.measure, headline.trials)
    xs = result.stim_less_sham(RESPONSE) if is_score else headline.each
    links = []
    for score in result.scores:
        ys = result.stim_less_sham(score)
        points = {name: (xs[name], ys[name]) for name in xs if name in ys}
        columns = np.reshape([*points.values()], (-1, 2)).T
        if len(points) > 3 and (np.ptp(columns, axis=1) > 1e-9).all():
            found = stats.pearsonr(*columns)
            numbers = map(float, (found.statistic, *found.confidence_interval(), found.pvalue))
            links.append(Link(score, *response, points, *numbers))
        elif points:
            links.append(Link(score, *response, points))
    return links
