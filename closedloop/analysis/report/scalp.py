"""Scalp maps, drawn by MNE."""

import math
from collections.abc import Mapping

import numpy as np
from matplotlib.figure import Figure
from matplotlib.patheffects import withStroke

from closedloop.analysis import extra
from closedloop.analysis.report.plots import Plot
from closedloop.formats.tables import Cell

MIN_PLACES = 4
_MAX_NAMED = 24
_RENAMED = {"T3": "T7", "T4": "T8", "T5": "P7", "T6": "P8"}


Panel = Mapping[str, tuple[float, float]]
"""For each channel, a value and how many sweeps or participants it is the mean of."""


def scalp_maps(
    panels: Mapping[str, Panel], places: Mapping[str, str], whole: float, is_difference: bool = True
) -> Plot | None:
    """A channel is shown if it has half of the `whole` count or more, and most at its place."""
    if len({*places.values()} - {""}) < MIN_PLACES or (mne := extra.load("mne")) is None:
        return None
    montage = mne.channels.make_standard_montage("spherical_1005")
    sites = {channel: _RENAMED.get(place, place) for channel, place in places.items()}
    placed = {
        title: {
            sites[channel]: (channel, value, count)
            for channel, (value, count) in sorted(values.items(), key=lambda item: item[1][1])
            if sites[channel] in montage.ch_names and math.isfinite(value) and count >= whole / 2
        }
        for title, values in panels.items()
    }
    placed = {title: own for title, own in placed.items() if len(own) >= MIN_PLACES}
    if not placed:
        return None
    figure = Figure((10, 3), layout="constrained")
    rows: list[tuple[Cell, ...]] = []
    for axes, (title, own) in zip(
        figure.subplots(1, len(placed), squeeze=False)[0], placed.items(), strict=True
    ):
        values = np.array([value for _, value, _ in own.values()])
        reach = max(float(np.abs(values).max()), 1.0)  # so that noise near zero stays pale
        info = mne.create_info(list(own), 1.0, "eeg").set_montage(montage)
        image, _ = mne.viz.plot_topomap(
            values,
            info,
            axes=axes,
            show=False,
            names=list(own) if len(own) <= _MAX_NAMED else None,
            contours=0,
            image_interp="linear",  # a cubic overshoots between few electrodes
            cmap="RdBu_r" if is_difference else "YlOrRd",
            vlim=(-reach, reach) if is_difference else (values.min(), values.max() + 1e-6),
        )
        for name in axes.texts:  # to be read on the darkest colour
            name.set_path_effects([withStroke(linewidth=2, foreground="white")])
        axes.set_title(title, size=10)
        figure.colorbar(image, ax=axes, shrink=0.65)
        rows += [(title, *row) for row in own.values()]
    return Plot(figure, ("measure", "channel", "value", "n"), rows)
