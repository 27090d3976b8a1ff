"""A comparison's sentences: its answer, and the doubts about it."""

import math

import numpy as np

from closedloop.analysis import extra
from closedloop.analysis.comparability import name_of
from closedloop.analysis.comparison import Comparison
from closedloop.analysis.estimate import Estimate
from closedloop.analysis.group.clusters import ALPHA, ENOUGH_PARTICIPANTS
from closedloop.analysis.group.headline import Headline, Link, Order
from closedloop.analysis.report.words import astray, p_text, unequal_rejections
from closedloop.arrays import Floats
from closedloop.conditions import CONDITIONS
from closedloop.measures import (
    AFTER_ON,
    NREM_EVENTS,
    OF_EVENTS,
    OUTCOME,
    REJECTED,
    WITHIN_NIGHT,
    label_of,
)

_ONE_PARTICIPANTS_POINTS = 20
_MAX_TOLD_KINDS = 6


def measure_text(measure: str, trials: tuple[str, ...] = ()) -> str:
    """Name a measure in full, outside its table."""
    kinds = " less ".join(f"“{kind}”" for kind in trials)
    where = ""
    if measure in AFTER_ON:
        where = f"after {kinds or 'on'} targets"
    elif measure in WITHIN_NIGHT:
        where = f"on less off{f', for {kinds}' if kinds else ''}"
    elif measure in NREM_EVENTS:
        where = "over all N2 and N3"
    return ", ".join(filter(None, (label_of(measure), where)))


def answer(result: Comparison, headline: Headline) -> list[str]:
    """Return the leading sentence, and then those that it can't be read without."""
    lead = _primary(result, headline) if headline.is_primary else _evoked(result, headline)
    return [lead, *filter(None, (_kinds(result, headline), _analysed(result, headline)))]


def _primary(result: Comparison, headline: Headline) -> str:
    found = headline.estimate
    name = f"The primary measure: {measure_text(headline.measure, headline.trials)}."
    if found.count:
        what = "Stim less sham is" if headline.is_less_sham else "In stim, with no sham, it is"
        return f"{name} {what} {found} in {_people(found.count)}{_test(found)}."
    if headline.measure.startswith(OUTCOME) and headline.measure not in result.scores:
        return f"{name} It needs --outcomes, with a column of that name."
    if headline.measure.partition("_")[2] in OF_EVENTS and not extra.is_there():
        return f'{name} It needs pip install "closedloop[analysis]".'
    return f"{name} Nobody has it in both a stim and a sham night."


def _evoked(result: Comparison, headline: Headline) -> str:
    found = headline.estimate
    if not found.count:
        return "No participant has a measurable response in both a stim and a sham night."
    return (
        f"In {_people(found.count)}, the evoked wave after on targets differed by {found} µV, "
        f"stim less sham{_test(found)}."
    )


def _people(count: int) -> str:
    return f"{count} participant{'s' * (count != 1)}"


def _test(found: Estimate) -> str:
    if found.count < 2:
        return ". An interval needs two participants or more"
    return f"; dz {found.effect_size:.2f}, p {p_text(found.p)}" if math.isfinite(found.p) else ""


def controls_of(result: Comparison) -> list[str]:
    return sorted({name for night in result.used for name in night.responses.controls})


def _kinds(result: Comparison, headline: Headline) -> str:
    if headline.trials or headline.measure not in AFTER_ON or not headline.each:
        return ""
    sentences = []
    if controls := controls_of(result):
        sentences.append(f"This leaves out control trials: {', '.join(controls)}.")
    if 1 < len(result.kinds) <= _MAX_TOLD_KINDS:
        each = [f"{kind} {result.difference(headline.measure, kind=kind)}" for kind in result.kinds]
        sentences.append(f"By kind of trial: {'; '.join(each)}.")
    return " ".join(sentences)


def _analysed(result: Comparison, headline: Headline) -> str:
    if headline.measure not in (*AFTER_ON, *WITHIN_NIGHT) or not headline.each:
        return ""
    counts = []
    for condition in CONDITIONS[: 1 + headline.is_less_sham]:
        own = [result.nights[name][condition].responses for name in headline.each]
        chosen = [{"kind": kind} for kind in headline.trials] or [{}]
        name = headline.measure.removeprefix("on_less_off_").removeprefix("on_")
        used = sum(len(r.of(name, type="on", **wanted)) for r in own for wanted in chosen)
        kinds = [
            trial.kind for responses in own for trial in responses.trials if trial.type == "on"
        ]
        total = sum(map(kinds.count, headline.trials)) if headline.trials else len(kinds)
        counts.append(f"{used} of {total} in {condition}")
    return f"On targets that it rests on: {', and '.join(counts)}."


def rejections(result: Comparison) -> dict[str, Floats]:
    """Return, by condition, 100 for each cue's sweep that was rejected, and 0 for the rest."""
    each = [result.nights[name] for name in result.told_of]
    return {
        c: np.concatenate(
            [[], *(own[c].responses.of(REJECTED, type="on") for own in each if c in own)]
        )
        for c in CONDITIONS
    }


def doubts(result: Comparison, headline: Headline, order: Order) -> list[str]:
    found = [*headline.doubts]
    lacking = ", ".join(name for name in result.told_of if name not in headline.each)
    if lacking and headline.is_primary and headline.each:
        found.append(f"Left out of the primary measure, with too little or none of it: {lacking}.")
    if pooled := unequal_rejections(rejections(result)):
        found.append(pooled)
    for name, own in result.nights.items() if not pooled else ():
        each = {
            condition: nights.responses.of(REJECTED, type="on") for condition, nights in own.items()
        }
        if len(each) > 1 and (text := unequal_rejections(each, _ONE_PARTICIPANTS_POINTS)):
            found.append(f"{name}: {text}")
    found += [f"{name_of(night)}: {text}" for night in result.used for text in astray(night)]
    if order.later_less_earlier.p < 0.05:
        found.append(
            f"Night order matters: the later night less the earlier is {order.later_less_earlier}."
        )
    elif len(headline.each) > 1 and len(headline.each) in (order.stim_first, order.sham_first):
        first = "stim" if order.stim_first else "sham"
        found.append(f"Everyone had {first} first, so its effect can't be told from night order.")
    return found


def order_text(order: Order) -> str:
    if not order.later_less_earlier.count:
        return ""
    effect = order.later_less_earlier
    return (
        f"{order.stim_first} had stim first, and {order.sham_first} sham. For the leading measure, "
        f"the later night less the earlier is {effect}"
        + (f", p {p_text(effect.p)}" if math.isfinite(effect.p) else "")
        + f". With both orders weighing alike, stim less sham is {order.adjusted}."
    )


def cluster_note(result: Comparison) -> str:
    if not result.clusters:
        return ""
    few = (
        f" That takes {ENOUGH_PARTICIPANTS} participants or more."
        if len(result.paired) < ENOUGH_PARTICIPANTS
        else ""
    )
    none = "" if any(result.clusters.values()) else "The cluster tests found no cluster. "
    return (
        f"{none}A cluster is significant, and marked in its figure, under p {ALPHA:g}, since there "
        f"are two tests.{few} It shows that the conditions differ; its edges are not exact."
    )


def link_text(link: Link) -> str:
    if math.isnan(link.r):
        return ""
    return f"r {link.r:+.2f} ({link.low:+.2f} to {link.high:+.2f}), p {p_text(link.p)}"
