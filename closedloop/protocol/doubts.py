"""Settings that would not do what they say: the few that are refused, and those warned of."""

import math
from collections.abc import Iterator, Mapping

import numpy as np

from closedloop.errors import UserError
from closedloop.protocol.train import MAX_WAVE_S
from closedloop.protocol.trial import Catalogue
from closedloop.settings import Settings

_MAX_IMBALANCE = 1.3  # of on to off targets, over that of the blocks' lengths
_MIXING_JITTER = 0.1  # of a cycle of blocks; this much spreads targets evenly within minutes
_TARGETS = 360
_CLOSE_MS = 3.0
_PULSE_GAP_MS = 2.0  # of zero between two codes


def check_room(settings: Settings, durations_s: Mapping[str, float]) -> None:
    """Sounds never overlap, so one that is too long for its place would silently be left out."""
    protocol = settings.protocol
    detector = settings.detector
    rooms_s = {}
    if protocol.train > 1 and protocol.train_interval_ms:
        rooms_s["protocol.train_interval_ms"] = protocol.train_interval_ms / 1000
    elif protocol.train > 1:
        rooms_s["a train that follows the waves"] = MAX_WAVE_S / 2
    if detector.second_click:
        rooms_s["detector.second_click_ms"] = detector.second_click_ms / 1000
    if detector.kind == "open_loop":
        rooms_s["detector.interval_s, less its jitter,"] = detector.interval_s - detector.jitter_s
    for what, room_s in rooms_s.items():
        if too_long := _longer_than(room_s, durations_s):
            raise UserError(f"{too_long}, but {what} leaves {room_s:g} s.")


def doubts_of(settings: Settings, catalogue: Catalogue) -> Iterator[str]:
    yield from _trains(settings)
    yield from _blocks(settings, catalogue)
    yield from _levels(settings, catalogue)
    yield from _pulses(settings)


def _trains(settings: Settings) -> Iterator[str]:
    protocol = settings.protocol
    if protocol.train == 1 and protocol.train_interval_ms:
        yield "protocol.train_interval_ms does nothing while protocol.train is 1."
    if protocol.train > 1 and not (protocol.train_interval_ms or settings.detector.follows_phase):
        yield (
            f'A train has no waves to follow under "{settings.detector.kind}": it ends unless '
            f"the next target comes within {MAX_WAVE_S:g} s. Set protocol.train_interval_ms."
        )


def _blocks(settings: Settings, catalogue: Catalogue) -> Iterator[str]:
    protocol = settings.protocol
    if protocol.unit != "seconds" or not protocol.off:
        return
    block_s = min(protocol.on, protocol.off)
    if too_long := _longer_than(block_s, catalogue.durations_s):
        yield f"{too_long}, which runs on past a block of {block_s:g} s into the next."
    cycle_s = protocol.on + protocol.off
    detector = settings.detector
    if detector.kind != "open_loop" or detector.jitter_s >= _MIXING_JITTER * cycle_s:
        return
    busy_s = max(catalogue.durations_s.values()) + protocol.pause_s
    busy_s += (protocol.train - 1) * protocol.train_interval_ms / 1000
    step_s = detector.interval_s * math.ceil(busy_s / detector.interval_s)
    # The gate may first open at any moment between two targets.
    onsets_s = step_s * (np.arange(_TARGETS) + np.linspace(0.003, 0.993, 100)[:, None])
    shares = np.mean(onsets_s % cycle_s < protocol.on, axis=1)
    fair = protocol.on / cycle_s
    worst = float(shares[np.abs(shares - fair).argmax()])
    less, more = sorted((worst * protocol.off, (1 - worst) * protocol.on))
    if more > _MAX_IMBALANCE * less:
        yield (
            f"Targets {step_s:g} s apart keep step with the blocks, so {worst:.0%} of them may be "
            f"on, not {fair:.0%}. Change detector.interval_s, add detector.jitter_s, or count "
            'blocks in "waves".'
        )


def _levels(settings: Settings, catalogue: Catalogue) -> Iterator[str]:
    rule = settings.level_rule
    highest_db = settings.stimulus.level_db + (rule.rise_limit_db if rule.rise_db else 0.0)
    if rule.rise_db and min(highest_db, settings.sound_ceiling_db) <= settings.stimulus.level_db:
        yield "level_rule.rise_db does nothing: its limit, or the ceiling, leaves no room to rise."
    held_back = {}
    for kind in settings.protocol.kinds:
        asked_db = min(highest_db + kind.level_offset_db, settings.sound_ceiling_db)
        for name in catalogue.sounds[kind.name]:
            if -math.inf < catalogue.loudest_db[name] < asked_db:
                held_back[name] = f"{name} ({catalogue.loudest_db[name]:g} dB)"
    if held_back:
        yield (
            "The ceiling holds back these sounds' peaks, so they are played and logged at no more "
            f"than: {', '.join(held_back.values())}."
        )


def _pulses(settings: Settings) -> Iterator[str]:
    trigger = settings.trigger
    if not trigger.port:
        return
    extra_ms = settings.audio.extra_latency_ms
    if extra_ms > _CLOSE_MS and settings.audio.holds_amplifiers_delay:
        yield (
            f"audio.extra_latency_ms holds the amplifier's delay too, so pulses come up to "
            f"{extra_ms:g} ms after their sounds. Run `closedloop calibrate --channel` again."
        )
    if extra_ms < -_CLOSE_MS:
        yield (
            f"audio.extra_latency_ms is under zero. Pulses go out with their sounds, which is "
            f"{-extra_ms:g} ms after the onsets of the LSL markers."
        )
    interval_ms = settings.protocol.train_interval_ms
    is_fast = 0 < interval_ms < trigger.pulse_ms + _PULSE_GAP_MS
    if is_fast and settings.protocol.train > 1 and trigger.kind != "biosemi":
        yield (
            f"trigger.pulse_ms = {trigger.pulse_ms:g} does not fit between sounds {interval_ms:g} "
            "ms apart, so pulses will be late or missing."
        )


def _longer_than(room_s: float, durations_s: Mapping[str, float]) -> str:
    return ", ".join(f"{name} lasts {s:g} s" for name, s in durations_s.items() if s > room_s)
