"""What is wrong with the stream. The night and the checklist ask the same questions."""

import math
from collections.abc import Sequence

import pylsl

from closedloop.detectors.choose import latency_warning
from closedloop.dsp.rates import MAX_RATE_ERROR, rounded_rate
from closedloop.dsp.units import is_count
from closedloop.formats.claims import Claims
from closedloop.settings import Settings
from closedloop.streams.connection import StreamLayout
from closedloop.streams.lsl import now_s
from closedloop.streams.timeline import Timeline

MAX_BURST_S = 2.0
SETTLING_S = 5.0  # to measure a new stream's rate and lag
_BURSTS_REMEMBERED_S = 5.0

Faults = dict[str, str | None]


class StreamHealth:
    """With a `margin` under 1 it is stricter, so that what passes will not fail by a hair later."""

    def __init__(self, settings: Settings, margin: float = 1.0) -> None:
        self._settings = settings
        self._max_age_s = margin * settings.guards.max_data_age_ms / 1000
        self._max_rate_error = margin * MAX_RATE_ERROR
        self._wrong_hz: float | None = None
        self._burst_s = 0.0
        self._burst_seen_s = -math.inf

    def faults(self, timeline: Timeline, lost: str | None, inputs: Sequence[int]) -> Faults:
        """Return a text, or None, for each fault that silences the loop. Call it at every tick."""
        rate = self._rate(timeline)
        bursts = self._bursts(timeline)
        stale = self._stale(timeline)
        is_explained = (rate or bursts) and _is_arriving(timeline)
        return {
            "stale_data": lost or (None if is_explained else stale),
            "rate": rate,
            "bursts": bursts,
            "units": units_fault(self._settings, timeline.layout, inputs),
        }

    def warnings(self, timeline: Timeline, latency_s: float) -> Faults:
        distrust = timeline.clock.distrust
        stamps = f"The stream's timestamps {distrust}; times of arrival are used instead"
        return {
            "timestamps": stamps if distrust else None,
            "latency": latency_warning(self._settings.detector, latency_s / timeline.speed),
        }

    def _age_s(self, timeline: Timeline) -> float:
        """The amplifier's known delay is allowed for in timing, and makes nothing stale."""
        return timeline.age_s - self._settings.stream.delay_ms / 1000

    def _stale(self, timeline: Timeline) -> str | None:
        if self._age_s(timeline) <= self._max_age_s:
            return None
        return "The EEG is stale or has stopped" if timeline.clock.count else "No EEG has come yet"

    def _rate(self, timeline: Timeline) -> str | None:
        stated_hz = timeline.layout.rate_hz
        came_hz = timeline.clock.pace.rate_hz
        came_hz = stated_hz if came_hz is None else came_hz / timeline.speed
        error = abs(came_hz / stated_hz - 1)
        if error < 0.75 * self._max_rate_error:
            self._wrong_hz = None
        elif error > self._max_rate_error and (
            self._wrong_hz is None or abs(came_hz / self._wrong_hz - 1) > 2 * MAX_RATE_ERROR
        ):
            self._wrong_hz = rounded_rate(came_hz)
        if self._wrong_hz is None:
            return None
        return (
            f"The stream is not at its stated {stated_hz:g} Hz: {self._wrong_hz:g} samples a "
            f"second come. If that is its true rate, set stream.rate_hz = {self._wrong_hz:g}; if "
            "samples are being lost, mend the link"
        )

    def _bursts(self, timeline: Timeline) -> str | None:
        """Samples that are fresh when they come, but go stale before the next do."""
        pace = timeline.clock.pace
        silence_s = now_s() - pace.latest_s
        age_s = self._age_s(timeline)
        is_stale = age_s > self._max_age_s
        was_fresh = age_s - silence_s < self._max_age_s
        is_between_bursts = silence_s < 1.2 * pace.burst_s <= 1.2 * MAX_BURST_S
        is_long = pace.burst_s > self._max_age_s / 2
        if is_stale and was_fresh and is_between_bursts and is_long:
            self._burst_s = self._burst_s or pace.burst_s
            self._burst_seen_s = now_s()
        if now_s() - self._burst_seen_s > _BURSTS_REMEMBERED_S:
            self._burst_s = 0.0
            return None
        return (
            f"The EEG comes in bursts of {1000 * self._burst_s:.0f} ms, too long to time a sound "
            "by. Set a smaller chunk or buffer size in the amplifier's app, 50 ms or less"
        )


def units_fault(settings: Settings, layout: StreamLayout, inputs: Sequence[int]) -> str | None:
    in_counts = any(is_count(layout.stated_units[i]) and layout.factors[i] == 1 for i in inputs)
    if in_counts and settings.stream.scale == 1:
        return "The EEG is in raw counts: set stream.scale to µV a count"
    return None


def claim_stream(claims: Claims, info: pylsl.StreamInfo) -> str | None:
    """Say so if another night has it. That is allowed, but more often means the wrong bed."""
    if claims.take(f"stream {info.name()} {info.hostname()}", patience_s=0.2):
        return None
    return f'The stream "{info.name()}" is in use by another night. Is it this sleeper\'s?'


def is_settling(timeline: Timeline) -> bool:
    """While a new stream is being measured, stale samples may yet turn out to have a cause."""
    return now_s() - timeline.clock.pace.first_s < SETTLING_S and _is_arriving(timeline)


def _is_arriving(timeline: Timeline) -> bool:
    pace = timeline.clock.pace
    return bool(now_s() - pace.latest_s < 0.3 + 1.5 * min(pace.burst_s, MAX_BURST_S))
