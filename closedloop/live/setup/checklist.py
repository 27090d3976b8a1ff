"""Would a night start with these settings? Each part is tried for real."""

import shutil
from contextlib import closing
from functools import partial
from pathlib import Path

import pylsl

from closedloop.audio.bank import catalogue_of
from closedloop.audio.level_text import level_text
from closedloop.audio.sound_card import open_card
from closedloop.detectors.choose import latency_warning, make_detector
from closedloop.errors import UserError
from closedloop.formats.claims import Claims
from closedloop.live.health import claim_stream
from closedloop.live.setup.findings import Finding
from closedloop.live.setup.listening import Excerpt, listen
from closedloop.live.setup.signal_checks import judge_excerpt
from closedloop.service.stagers import open_quietly
from closedloop.settings import Settings
from closedloop.staging.base import Stager
from closedloop.staging.bias import bias_warning
from closedloop.streams import lsl
from closedloop.streams.inlet import EegInlet
from closedloop.streams.marker_inlets import is_marker_stream
from closedloop.triggers.boxes import try_box

NIGHT_H = 12


def check_setup(settings: Settings, out: Path = Path()) -> list[Finding]:
    """Try the models, the stream, the disk and the sound card. Nothing is played."""
    stager, models = load_models(settings)
    card, lead_s = try_card(settings)
    findings = [models, *judge_sounds(settings)]
    try:
        with closing(EegInlet(settings.stream)) as inlet:
            findings += find_other_night(inlet.info)
            excerpt = listen(inlet, settings)
        findings += [*judge_excerpt(excerpt, settings, stager, lead_s), disk_space(out, excerpt)]
    except UserError as error:
        findings.append(Finding("stream", "fix", str(error)))
    if settings.stream.markers:
        findings.append(find_markers(settings, lsl.list_streams()))
    if settings.trigger.port:
        findings.append(try_trigger(settings))
    return [*findings, card]


def find_other_night(stream: pylsl.StreamInfo) -> list[Finding]:
    with closing(Claims()) as claims:
        shared = claim_stream(claims, stream)
    return [Finding("stream", "warn", shared)] if shared else []


def try_trigger(settings: Settings) -> Finding:
    try:
        try_box(settings.trigger)
    except UserError as error:
        return Finding("trigger", "warn", str(error))
    return Finding("trigger", "ok", f"{settings.trigger.port} opens")


def find_markers(settings: Settings, streams: list[pylsl.StreamInfo]) -> Finding:
    present = {info.name() for info in streams if is_marker_stream(info)}
    if absent := [name for name in settings.stream.markers if name not in present]:
        return Finding("markers", "warn", f"not there yet: {', '.join(absent)}")
    return Finding("markers", "ok", ", ".join(settings.stream.markers))


def load_models(settings: Settings) -> tuple[Stager | None, Finding]:
    try:
        stager = open_quietly(settings.staging)
        if probe := getattr(stager, "probe", None):
            probe()
        make_detector(settings.detector)
    except UserError as error:
        return None, Finding("models", "fix", str(error))
    if warning := bias_warning(stager, settings.staging):
        return stager, Finding("models", "warn", warning)
    text = f"stager {settings.staging.model}, detector {settings.detector.kind}"
    return stager, Finding("models", "ok", text)


def disk_space(out: Path, excerpt: Excerpt) -> Finding:
    folder = next(path for path in (out.resolve(), *out.resolve().parents) if path.exists())
    free = shutil.disk_usage(folder).free
    hours = free / (4 * len(excerpt.labels) * excerpt.rate_hz * 3600)
    if hours < NIGHT_H:
        return Finding("disk", "warn", f"room for only {hours:.1f} h of this stream")
    return Finding("disk", "ok", f"{free / 1e9:.1f} GB free")


def judge_sounds(settings: Settings) -> list[Finding]:
    try:
        catalogue = catalogue_of(settings)
    except (UserError, OSError) as error:
        return [Finding("sound", "fix", str(error))]
    what = f"{len(catalogue.durations_s)} sounds"
    if len(catalogue.durations_s) == 1:
        ((name, duration_s),) = catalogue.durations_s.items()
        what = f"{1000 * duration_s:.0f} ms of {name}"
    text = partial(level_text, full_scale_spl_db=settings.audio.full_scale_spl_db)
    what += f" at {text(settings.stimulus.level_db)}, ceiling {text(settings.sound_ceiling_db)}"
    findings = [Finding("sound", "ok", what)]
    if (masking := settings.masking).noise != "none":
        noise = f"{masking.noise} noise at {text(masking.level_db)}, all night, in sham too"
        findings.append(Finding("masking", "ok", noise))
    return findings + [Finding("protocol", "warn", warning) for warning in catalogue.warnings]


def try_card(settings: Settings) -> tuple[Finding, float]:
    """Also return how soon a sound can begin."""
    try:
        with closing(open_card(settings)) as card:
            text = "{name} at {rate_hz} Hz; a sound can begin in {lead_ms:.0f} ms".format(
                **card.about
            )
            lead_s = card.lead_s()
    except UserError as error:
        return Finding("sound card", "fix", str(error)), 0.0
    if warning := latency_warning(settings.detector, lead_s) or card.card.warning:
        return Finding("sound card", "warn", f"{text}. {warning}"), lead_s
    return Finding("sound card", "ok", text), lead_s
