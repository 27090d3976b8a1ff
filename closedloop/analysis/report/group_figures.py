"""A comparison's figures."""

import math
import textwrap
from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from closedloop.analysis.comparison import BY_CHANNEL, Comparison
from closedloop.analysis.estimate import nan_mean
from closedloop.analysis.group.headline import Link
from closedloop.analysis.report import plots
from closedloop.analysis.report.group_words import link_text
from closedloop.analysis.report.plots import COLOURS, SHORT_LABELS, Plot
from closedloop.analysis.report.scalp import scalp_maps
from closedloop.arrays import Bools
from closedloop.conditions import CONDITIONS
from closedloop.formats.tables import Cell
from closedloop.measures import label_of

_NAMES = ("average", "pairs", "time-frequency", "by-phase", "by-trial", "scalp")
_LINKS_IN_A_ROW = 3


def group_figures(result: Comparison) -> dict[str, Plot | None]:
    if not result.pairs("on_evoked_uv"):
        return dict.fromkeys(_NAMES)
    maps_db = {condition: nan_mean(own) for condition, own in result.maps_db.items()}
    by_phase_uv = result.each(lambda r: np.array([nan_mean(values) for values in r.by_phase("on")]))
    bins = {c: [column[np.isfinite(column)] for column in own.T] for c, own in by_phase_uv.items()}
    panels = {
        label: {
            channel: (own[measure].value, own[measure].count)
            for channel, own in result.by_channel.items()
        }
        for measure, label in zip(BY_CHANNEL, SHORT_LABELS, strict=True)
    }
    return {
        "average": plots.averages(
            result.waves_uv(), "µV, mean ± SE", "participants", marked=_marked(result, "waveform")
        ),
        "pairs": _pairs(result),
        "time-frequency": plots.power_maps(
            maps_db | {"stim less sham": maps_db["stim"] - maps_db["sham"]},
            _marked(result, "time_frequency"),
        ),
        "by-phase": plots.by_phase(bins, "participants"),
        "by-trial": _by_kind(result),
        "scalp": scalp_maps(panels, result.places, len(result.paired)),
    }


def _marked(result: Comparison, test: str) -> Bools | None:
    cells = [cluster.cells for cluster in result.clusters.get(test, ()) if cluster.is_significant]
    return np.any(cells, axis=0) if cells else None


def _by_kind(result: Comparison) -> Plot | None:
    if not 1 < len(result.kinds) <= plots.MAX_LINES:
        return None
    differences_uv = {}
    for kind in result.kinds:
        waves_uv = result.waves_uv(kind=kind)
        is_compared = np.isin(result.paired, [*result.pairs("on_evoked_uv", kind=kind)])
        differences_uv[kind] = (waves_uv["stim"] - waves_uv["sham"])[is_compared]
    return plots.averages(differences_uv, "stim less sham, µV ± SE", "participants")


def _pairs(result: Comparison) -> Plot:
    figure = Figure((10, 3), layout="constrained")
    rows = []
    for axes, measure, label in zip(figure.subplots(1, 3), BY_CHANNEL, SHORT_LABELS, strict=False):
        each = result.pairs(measure)
        pairs = np.reshape([*each.values()], (-1, len(CONDITIONS)))
        axes.plot((0, 1), pairs.T, color="0.6", lw=0.8)
        for i, condition in enumerate(CONDITIONS):
            axes.plot(np.full(len(pairs), i), pairs[:, i], "o", color=COLOURS[condition])
        axes.set_xticks((0, 1), CONDITIONS)
        axes.set(xlim=(-0.4, 1.4), ylabel=label)
        rows += [(name, measure, *pair) for name, pair in each.items()]
    return Plot(figure, ("participant", "measure", *CONDITIONS), rows)


def outcome_figure(links: Sequence[Link]) -> Plot | None:
    if not links:
        return None
    down = math.ceil(len(links) / _LINKS_IN_A_ROW)
    figure = Figure((10, 3.2 * down), layout="constrained")
    rows: list[tuple[Cell, ...]] = []
    for i, link in enumerate(links):
        axes = figure.add_subplot(down, max(min(len(links), _LINKS_IN_A_ROW), 2), i + 1)
        axes.axhline(0, color="0.8", lw=0.7)
        axes.plot(*zip(*link.points.values(), strict=True), "o", color=COLOURS["stim"])
        for name, point in link.points.items():
            axes.annotate(name, point, (4, 2), textcoords="offset points", size=7, color="0.4")
            rows.append((name, link.response, point[0], link.score, point[1]))
        axes.margins(0.12)
        axes.set_title(link_text(link), size=10)
        axes.set_xlabel(_difference_label(link.response, link.trials))
        axes.set_ylabel(_difference_label(link.score))
    columns = ("participant", "response", "response_difference", "score", "score_difference")
    return Plot(figure, columns, rows)


def _difference_label(measure: str, trials: Sequence[str] = ()) -> str:
    lines = label_of(measure), " less ".join(trials), "stim less sham"
    return "\n".join(textwrap.fill(line, 42, max_lines=2) for line in lines if line)
