"""Parts that figures share, and how a figure is stored: in its page, as SVG, and as its data."""

import base64
import io
from collections.abc import Iterable, Mapping, Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from pathlib import Path

import matplotlib as mpl
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from closedloop.analysis.estimate import nan_mean
from closedloop.analysis.response import sweeps
from closedloop.analysis.response.responses import PHASE_BINS
from closedloop.arrays import Bools, Floats
from closedloop.formats.atomic import write_text
from closedloop.formats.tables import Cell, table_row

COLOURS = {"on": "#d1600f", "off": "#2c6fb0", "stim": "#d1600f", "sham": "#2c6fb0"}
_OTHER_COLOURS = ("#1b9e77", "#7570b3", "#e7298a", "#a6761d", "#666666", "#66a61e")
PHASE_TICKS = {0: "0°", 90: "90° peak", 180: "180°", 270: "270° trough"}
SHORT_LABELS = (
    "evoked wave, µV",
    "slow-wave power, dB",
    "spindle power, dB",
    "N2 and N3 activity, dB",
)
MAX_LINES = 6
MAP_SHOWN_S = (-1.0, 4.0)  # nearer to a sweep's ends, the slowest wavelets run out of signal


@dataclass(frozen=True)
class Plot:
    figure: Figure
    columns: Sequence[str]
    rows: Iterable[Sequence[Cell]]


def style() -> AbstractContextManager[None]:
    """A user's text is never read as a formula, and stays text in the SVG."""
    return mpl.rc_context(
        {
            "text.parse_math": False,
            "svg.fonttype": "none",
            "svg.hashsalt": "closedloop",
            "axes.spines.top": False,
            "axes.spines.right": False,
            "legend.frameon": False,
        }
    )


def store(plots: Mapping[str, Plot | None], folder: Path) -> dict[str, str]:
    """Write each plot's files, and return its image for the page. One that is None has none."""
    images = {}
    for name, plot in plots.items():
        if plot is None:
            for suffix in ("svg", "tsv"):
                (folder / f"{name}.{suffix}").unlink(missing_ok=True)
            continue
        drawing, image = io.StringIO(), io.BytesIO()
        plot.figure.savefig(
            drawing, format="svg", dpi=200, metadata={"Date": None, "Creator": None}
        )
        plot.figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
        write_text(folder / f"{name}.svg", drawing.getvalue())
        write_text(folder / f"{name}.tsv", "".join(map(table_row, (plot.columns, *plot.rows))))
        images[name] = "data:image/png;base64," + base64.b64encode(image.getvalue()).decode()
    return images


def _legend_above(axes: Axes) -> None:
    axes.legend(loc="lower left", bbox_to_anchor=(0, 1), ncols=3, borderaxespad=0)


def mean_and_error(values: Floats) -> tuple[Floats, Floats]:
    """Return the mean over the first axis and its standard error, of what is not NaN."""
    counts = np.isfinite(values).sum(axis=0)
    mean = nan_mean(values)
    variance = nan_mean((values - mean) ** 2) / np.where(counts > 1, counts - 1, np.nan)
    return mean, np.sqrt(variance)


def averages(
    groups: Mapping[str, Floats],
    label: str,
    counted: str,
    is_evoked: bool = True,
    marked: Bools | None = None,
) -> Plot | None:
    """`marked` tells the times of significant clusters."""
    groups = {name: own[np.isfinite(own).all(axis=1)] for name, own in groups.items() if len(own)}
    groups = {name: own for name, own in groups.items() if len(own)}
    if not groups:
        return None
    figure = Figure((10, 3.2), layout="constrained")
    axes = figure.add_subplot()
    for span_s in (sweeps.TROUGH_S, sweeps.PEAK_S) if is_evoked else ():
        axes.axvspan(*span_s, color="0.93")
    rows: list[tuple[Cell, ...]] = []
    for i, (name, own) in enumerate(groups.items()):
        mean, error = mean_and_error(own)
        colour = COLOURS[name] if groups.keys() <= COLOURS.keys() else _OTHER_COLOURS[i]
        axes.plot(sweeps.TIMES_S, mean, color=colour, label=f" {name} ({len(own)} {counted})")
        axes.fill_between(sweeps.TIMES_S, mean - error, mean + error, color=colour, alpha=0.2, lw=0)
        rows += [(name, len(own), *row) for row in zip(sweeps.TIMES_S, mean, error, strict=True)]
    if marked is not None:
        place = axes.get_xaxis_transform()
        axes.fill_between(
            sweeps.TIMES_S,
            0,
            0.025,
            marked.tolist(),
            color="k",
            lw=0,
            transform=place,
            label="significant cluster",
        )
    axes.axvline(0, color="0.5", lw=0.7)
    axes.set(xlabel="seconds from the target", ylabel=label, xlim=(-2, 5))
    _legend_above(axes)
    return Plot(figure, ("group", "n", "time_s", "mean_uv", "se_uv"), rows)


def power_maps(maps_db: Mapping[str, Floats], marked: Bools | None = None) -> Plot | None:
    """What is `marked` gets an outline on the last map."""
    if not maps_db:
        return None
    figure = Figure((10, 3.2), layout="constrained")
    panels = figure.subplots(1, len(maps_db), sharey=True, squeeze=False)[0]
    shown = (MAP_SHOWN_S[0] <= sweeps.MAP_TIMES_S) & (MAP_SHOWN_S[1] >= sweeps.MAP_TIMES_S)
    times_s = sweeps.MAP_TIMES_S[shown]
    reach_db = max(1.0, *(np.abs(own[:, shown]).max() for own in maps_db.values()))
    rows: list[tuple[Cell, ...]] = []
    for axes, (name, own_db) in zip(panels, maps_db.items(), strict=True):
        mesh = axes.pcolormesh(
            times_s,
            sweeps.MAP_HZ,
            own_db[:, shown],
            cmap="RdBu_r",
            vmin=-reach_db,
            vmax=reach_db,
            rasterized=True,
        )
        axes.axvline(0, color="0.3", lw=0.7)
        axes.set(title=name, xlabel="seconds from the target")
        for hz, row_db in zip(sweeps.MAP_HZ, own_db[:, shown], strict=True):
            rows += [(name, hz, *cell) for cell in zip(times_s, row_db, strict=True)]
    if marked is not None:
        panels[-1].contour(
            times_s, sweeps.MAP_HZ, marked[:, shown], [0.5], colors="k", linewidths=1
        )
    panels[0].set_ylabel("Hz")
    figure.colorbar(mesh, ax=panels, label="dB over the time before", pad=0.02)
    return Plot(figure, ("group", "hz", "time_s", "power_db"), rows)


def by_phase(groups: Mapping[str, Sequence[Floats]], counted: str) -> Plot | None:
    """Each group has its values for each of `PHASE_BINS`."""
    groups = {name: bins for name, bins in groups.items() if any(map(len, bins))}
    if not groups:
        return None
    figure = Figure((10, 3), layout="constrained")
    axes = figure.add_subplot()
    centres_deg = np.arange(PHASE_BINS) * 360 / PHASE_BINS
    rows: list[tuple[Cell, ...]] = []
    for i, (name, bins) in enumerate(groups.items()):
        mean, error = np.array([mean_and_error(values) for values in bins]).T
        at_deg = centres_deg + 6 * (2 * i - len(groups) + 1)
        axes.errorbar(at_deg, mean, error, fmt="o", color=COLOURS[name], label=name, capsize=3)
        for x_deg, values in zip(at_deg, bins, strict=True):
            place = axes.get_xaxis_transform()
            axes.text(
                x_deg,
                0.01,
                str(len(values)),
                transform=place,
                ha="center",
                size=8,
                color=COLOURS[name],
            )
        rows += [(name, *row) for row in zip(centres_deg, map(len, bins), mean, error, strict=True)]
    axes.axhline(0, color="0.5", lw=0.7)
    axes.margins(y=0.2)
    axes.set_xticks(list(PHASE_TICKS), list(PHASE_TICKS.values()))
    axes.set(xlim=(-25, 340), ylabel="evoked wave, µV ± SE")
    axes.set_xlabel(f"true phase at onset; small numbers count {counted}")
    _legend_above(axes)
    return Plot(figure, ("group", "phase_deg", "n", "mean_uv", "se_uv"), rows)
