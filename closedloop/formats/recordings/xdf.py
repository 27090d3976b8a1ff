"""LabRecorder's XDF, which pyxdf reads whole."""

import logging
from collections.abc import Sequence
from datetime import datetime
from itertools import pairwise
from pathlib import Path
from typing import Any

import numpy as np
import pyxdf
from scipy.ndimage import minimum_filter1d

from closedloop.arrays import Floats
from closedloop.dsp.rates import MAX_RATE_ERROR, rounded_rate
from closedloop.dsp.units import stated_factor, stream_scales
from closedloop.errors import UserError
from closedloop.formats.recordings.base import Recording
from closedloop.formats.recordings.stitched import StitchedRecording, Stretch
from closedloop.settings import StreamSettings
from closedloop.times import DAY_S, seconds_of_day

log = logging.getLogger(__name__)

MAX_GB = 16
_MIN_SPAN = 100  # samples
GAP_S = 0.1

Stream = dict[str, Any]


def open_xdf(path: Path, settings: StreamSettings) -> Recording:
    """Read the only EEG stream, or the one that is named. One that was restarted is joined."""
    if path.stat().st_size > MAX_GB * 2**30:
        raise UserError(f"{path} is too large: XDF is read into memory, up to {MAX_GB} GB.")
    logging.getLogger("pyxdf").setLevel(logging.CRITICAL)
    stretches: list[Stretch] = []
    end_s = 0.0
    try:
        with path.open("rb") as file:
            # Asked for some streams only, pyxdf fails on a file that a crash cut short.
            streams, header = pyxdf.load_xdf(file, dejitter_timestamps=False)
        runs = _choose(path, streams, settings.name)
        first_s = due_s = float(runs[0]["time_stamps"][0])
        for run in runs:
            stored, stamps_s = _Stream(path, run, settings), run["time_stamps"]
            stored.rate_hz = settings.rate_hz or _true_rate_hz(path, stored.rate_hz, stamps_s)
            stored.start_of_day_s = _start_of_day_s(header, streams, first_s)
            stretches += _stretches(stored, stamps_s, end_s + max(stamps_s[0] - due_s, 0))
            last = stretches[-1]
            end_s = last.start_s + (last.last - last.first) / stored.rate_hz
            due_s = stamps_s[-1] + 1 / stored.rate_hz
    except UserError:
        raise
    except Exception as error:
        raise UserError(f"{path} is not a readable XDF file: {error!r}") from None
    for before, after in pairwise(runs):
        gap_s = max(after["time_stamps"][0] - before["time_stamps"][-1], 0)
        log.warning("%s: the EEG was restarted, and is joined across a gap of %.0f s.", path, gap_s)
    return StitchedRecording(path, stretches)


def _true_rate_hz(path: Path, stated_hz: float, stamps_s: Floats) -> float:
    """Judge by the median of short spans, which gaps and bursts leave alone."""
    span = max(min(len(stamps_s) // 8, 1000), 1)
    spans_s = stamps_s[span:] - stamps_s[:-span]
    usual_s = float(np.median(spans_s)) if span >= _MIN_SPAN else 0.0
    if not usual_s > 0 or (stated_hz and abs(span / usual_s / stated_hz - 1) <= MAX_RATE_ERROR):
        if not stated_hz:
            raise UserError(
                f"{path} states no rate, nor do its stamps show one. Set stream.rate_hz."
            )
        return stated_hz
    true_hz = rounded_rate(span / usual_s)
    log.warning(
        "%s states %g Hz, but is read at the %g Hz of its timestamps.", path, stated_hz, true_hz
    )
    return true_hz


def _start_of_day_s(header: Any, streams: list[Stream], first_s: float) -> float | None:
    """The header has the file's start. The EEG may have come long after the first clock check."""
    try:
        start_s = seconds_of_day(datetime.fromisoformat(header["info"]["datetime"][0]))
    except (KeyError, IndexError, TypeError, ValueError):
        return None
    checks_s = [s["clock_times"][0] + s["clock_values"][0] for s in streams if s["clock_times"]]
    late_s = first_s - min(checks_s, default=first_s)
    return float(start_s + late_s) % DAY_S if 0 < late_s < DAY_S else start_s


def _told(stream: Stream, key: str) -> str:
    return str((stream["info"].get(key) or [""])[0] or "")


def _choose(path: Path, streams: list[Stream], name: str) -> list[Stream]:
    """Return the runs of one stream, in order. `amp#2` is the second that is named `amp`."""
    signals = [
        s
        for s in streams
        if float(_told(s, "nominal_srate")) > 0 or _told(s, "type").lower() == "eeg"
        if _told(s, "channel_format") != "string"
    ]
    names = [_told(s, "name") for s in signals]
    numbered = [f"{own}#{names[: i + 1].count(own)}" for i, own in enumerate(names)]
    named = [s for s, *own in zip(signals, names, numbered, strict=True) if name in own] or signals
    found = [s for s in named if _told(s, "type").lower() in ("eeg", "exg", "")] or named
    _share_offset(found)
    runs = sorted((s for s in found if len(s["time_stamps"])), key=lambda s: s["time_stamps"][0])
    if found and not runs:
        raise UserError(f"{path}: its EEG stream holds no samples.")
    is_one = len({_told(run, "name") for run in found}) == 1
    if is_one and all(
        a["time_stamps"][-1] < b["time_stamps"][0] + GAP_S for a, b in pairwise(runs)
    ):
        return runs
    listed = ", ".join(
        f'"{number if names.count(own) > 1 else own}" ({_about(stream)})'
        for stream, own, number in zip(signals, names, numbered, strict=True)
    )
    raise UserError(
        f"{path}: choose the EEG with stream.name. Its signals are: {listed or 'none'}."
    )


def _share_offset(twins: list[Stream]) -> None:
    """A run that was too short for a clock check is still on its own computer's clock."""
    offsets_s = {_told(s, "hostname"): s["clock_values"][0] for s in twins if s["clock_values"]}
    for stream in twins:
        if not stream["clock_values"]:
            stream["time_stamps"] = stream["time_stamps"] + offsets_s.get(
                _told(stream, "hostname"), 0
            )


def _about(stream: Stream) -> str:
    where = [_told(stream, key) for key in ("type", "hostname", "source_id")]
    return ", ".join([*filter(None, where), f"{len(stream['time_stamps']):,} samples"])


class _Stream(Recording):
    def __init__(self, path: Path, stream: Stream, settings: StreamSettings) -> None:
        self.path, self._data = path, stream["time_series"]
        self.samples, count = self._data.shape
        self.rate_hz = float(stream["info"]["nominal_srate"][0])
        try:
            channels = stream["info"]["desc"][0]["channels"][0]["channel"]
        except (KeyError, IndexError, TypeError):
            channels = []

        def told(key: str) -> list[str]:
            texts = [((channel or {}).get(key) or [""])[0] or "" for channel in channels]
            return [text.strip() for text in [*texts, *[""] * count][:count]]

        named = enumerate(zip(told("label"), told("name"), strict=True))
        self.labels = tuple(label or name or f"#{i + 1}" for i, (label, name) in named)
        stated = zip(told("unit"), told("scaling_factor"), told("conversion"), strict=True)
        factors = [stated_factor(*texts, own_scale=settings.scale) for texts in stated]
        self._scales, self.units = stream_scales(told("unit"), factors)

    def read(self, start: int, stop: int, picks: Sequence[int] | None = None) -> Floats:
        rows = list(range(len(self.labels)) if picks is None else picks)
        return np.ascontiguousarray(self._data[start:stop, rows].T * self._scales[rows])


def _stretches(stream: _Stream, stamps_s: Floats, start_s: float) -> list[Stretch]:
    """A jump in the stamps is a gap only if the second after it is late as a whole."""
    second = max(round(stream.rate_hz), 1)
    late_s = stamps_s - np.arange(stream.samples) / stream.rate_hz
    before_s = minimum_filter1d(late_s, second, origin=(second - 1) // 2, mode="nearest")
    after_s = minimum_filter1d(late_s, second, origin=-(second // 2), mode="nearest")
    lost_s = after_s[1:] - np.maximum(before_s[:-1], after_s[:-1])
    cuts = np.flatnonzero((np.diff(stamps_s) > GAP_S) & (lost_s > GAP_S))
    edges = [0, *(cuts + 1).tolist(), stream.samples]
    gaps_s = np.cumsum([start_s, *lost_s[cuts]])
    return [
        Stretch(stream, first / stream.rate_hz + gap_s, first, last)
        for first, last, gap_s in zip(edges, edges[1:], gaps_s, strict=False)
    ]
