"""Judge an excerpt: would anything in it keep the gate closed, or the detector from firing?"""

from collections.abc import Iterator
from contextlib import suppress
from functools import cache, partial

import numpy as np

from closedloop.control.channel_advice import ProblemOf
from closedloop.control.channel_watch import SIGNAL_HOLD_S
from closedloop.control.channels import choose_montage
from closedloop.control.frontend import finite_or_nan
from closedloop.control.quality import MAINS_WARNING_UV, channel_quality
from closedloop.control.senses import Senses
from closedloop.detectors.choose import latency_warning
from closedloop.dsp.bridge import MAX_LOST_S, WITHIN_S
from closedloop.dsp.labels import channel_type, is_geodesic
from closedloop.dsp.montage import Derivation, Montage, Rereference
from closedloop.errors import UserError
from closedloop.live.health import units_fault
from closedloop.live.setup.findings import Finding
from closedloop.live.setup.listening import BRIEFLY_S, MARGIN, Excerpt, Timing, listen
from closedloop.settings import Settings
from closedloop.staging.base import Stager
from closedloop.streams.blocks import EngineBlocks
from closedloop.streams.inlet import EegInlet

_MOSTLY = 0.55  # one brief fault, and the silence after it, take less of an excerpt than this


def judge_excerpt(
    excerpt: Excerpt, settings: Settings, stager: Stager | None, card_lead_s: float = 0.0
) -> Iterator[Finding]:
    stream = _stream(excerpt, settings, card_lead_s)
    yield stream
    warnings: list[str] = []
    judge = partial(problem_of, excerpt, settings)
    try:
        montage = choose_montage(
            settings.channels, excerpt.labels, True, stager, judge, warnings.append
        )
        senses = Senses(settings.guards, montage, excerpt.rate_hz)
    except UserError as error:
        yield Finding("channels", "fix", str(error))
        return
    yield from (Finding("channels", "warn", warning) for warning in warnings)
    yield from _channels(excerpt, montage)
    for phase in montage.phases:
        if (kind := channel_type(phase.name)) != "EEG" and not is_geodesic(excerpt.labels):
            text = f"{phase.name} is an {kind} channel: sounds would not follow the brain's waves"
            yield Finding("slow waves", "warn", text)
    if excerpt.timing and stream.ok:
        fault = units_fault(settings, excerpt.timing.layout, montage.inputs)
        if fault := fault or _lasting_alarm(excerpt, montage, senses):
            yield Finding("signal", "fix", f"{fault}. There would be no sound.")


def problem_of(excerpt: Excerpt, settings: Settings, row: Derivation) -> str:
    """Tell what the checklist would hold against a channel."""
    row_uv = row.of(finite_or_nan(excerpt.samples_uv[list(row.inputs)]))
    if problem := channel_quality(row_uv, excerpt.rate_hz).problem:
        return problem
    montage = Montage(row, (row,))
    with suppress(UserError):  # of the rate, which is no fault of this channel's
        if alarm := _lasting_alarm(
            excerpt, montage, Senses(settings.guards, montage, excerpt.rate_hz)
        ):
            return alarm.removeprefix(row.name).strip()
    return ""


def live_judge(inlet: EegInlet, settings: Settings) -> ProblemOf:
    """It listens when it is first asked. A stream that sends nothing has nothing against it."""

    @cache
    def heard() -> Excerpt | None:
        with suppress(UserError):
            return listen(inlet, settings, BRIEFLY_S)
        return None

    return lambda row: problem_of(excerpt, settings, row) if (excerpt := heard()) else ""


def _stream(excerpt: Excerpt, settings: Settings, card_lead_s: float) -> Finding:
    text = f'"{excerpt.name}" at {excerpt.rate_hz:g} Hz'
    timing = excerpt.timing
    if timing is None:
        return Finding("stream", "ok", text)
    oldest_ms = 1000 * (timing.age_s + timing.burst_s)
    text += f"; samples are {1000 * timing.age_s:.0f} to {oldest_ms:.0f} ms old"
    lost = sum(piece.gap for piece in excerpt.pieces)
    lost_share = lost / (lost + excerpt.samples_uv.shape[1])
    gaps = sum(piece.gap > 0 for piece in excerpt.pieces)
    losses = f"{lost_share:.1%} of the samples are lost, in {gaps} gap(s)"
    if timing.faults:
        return Finding("stream", "fix", ". ".join((text, *timing.faults)))
    if gaps > 1 and lost_share > MARGIN * MAX_LOST_S / WITHIN_S:
        return Finding("stream", "fix", f"{text}. {losses}: mend the link")
    if too_late := latency_warning(settings.detector, _least_latency_s(timing, card_lead_s)):
        return Finding("stream", "fix", f"{text}. {too_late}")
    notes = list(timing.warnings)
    if gaps:
        notes.append(losses)
    is_slow = latency_warning(settings.detector, oldest_ms / 1000 + card_lead_s)
    if is_slow or oldest_ms - settings.stream.delay_ms > settings.guards.max_data_age_ms / 2:
        notes.append("Set a smaller chunk size in the amplifier's app, or waves will be missed")
    return Finding("stream", "warn" if notes else "ok", ". ".join((text, *notes)))


def _least_latency_s(timing: Timing, card_lead_s: float) -> float:
    """What the newest quarter of each chunk has."""
    return (timing.age_s + timing.burst_s / 4 + card_lead_s) / MARGIN


def _channels(excerpt: Excerpt, montage: Montage) -> Iterator[Finding]:
    rows = Rereference(montage)(finite_or_nan(excerpt.samples_uv[list(montage.inputs)]))
    qualities = {
        derivation.name: channel_quality(row, excerpt.rate_hz)
        for derivation, row in zip(montage.rows, rows, strict=True)
    }
    for name, quality in qualities.items():
        text = f"{quality.rms_uv:.3g} µV RMS, {quality.mains_uv:.0f} µV of mains"
        if quality.problem:
            yield Finding(name, "warn", f"{quality.problem} ({text})")
        elif quality.mains_uv > MAINS_WARNING_UV:
            yield Finding(name, "warn", f"{text}: check its electrodes and the ground")
        else:
            yield Finding(name, "ok", text)


def _lasting_alarm(excerpt: Excerpt, montage: Montage, senses: Senses) -> str | None:
    """Ask the night's own guards. Arousals and movements don't count: the sleeper is awake."""
    blocks = EngineBlocks(montage.inputs, excerpt.rate_hz)
    sensed, _ = senses(np.hstack([block for piece in excerpt.pieces for block in blocks(piece)]))
    text = None
    until_s = 0.0
    closed_ticks = 0
    for time_s, alarm in zip(sensed.time_s.tolist(), sensed.alarms, strict=True):
        if alarm is not None and alarm.reason == "channel":
            text = alarm.text
            until_s = time_s + SIGNAL_HOLD_S
        if time_s < until_s:
            closed_ticks += 1
    return text if closed_ticks > _MOSTLY * len(sensed.alarms) else None
