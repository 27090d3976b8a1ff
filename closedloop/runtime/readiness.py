"""Would a night start with these settings? Each part is tried for real."""

from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass

from closedloop.control.channels import choose_montage
from closedloop.control.frontend import FrontEnd
from closedloop.devices.inlet import EegInlet
from closedloop.devices.portaudio import find_card
from closedloop.devices.sound_card import SoundCard
from closedloop.errors import UserError
from closedloop.formats.stimulus import sound_duration_s
from closedloop.phase.choose import make_detector
from closedloop.settings import Settings
from closedloop.staging.choose import make_stager


@dataclass(frozen=True)
class Finding:
    part: str
    ok: bool
    text: str


def check_setup(settings: Settings) -> list[Finding]:
    """Try the stream, the stager, the sound and the sound card. Nothing is played."""
    checks = {"stream": _stream, "models": _models, "sound": _sound, "sound card": _card}
    return [attempt(part, check, settings) for part, check in checks.items()]


def attempt(part: str, check: Callable[[Settings], str], settings: Settings) -> Finding:
    try:
        return Finding(part, True, check(settings))
    except UserError as error:
        return Finding(part, False, str(error))


def _stream(settings: Settings) -> str:
    with closing(EegInlet(settings.stream)) as inlet:
        layout = inlet.layout
        montage = choose_montage(settings.channels, layout.labels)
        FrontEnd(montage, layout.rate_hz)
        if not inlet.pull(1, 2.0):
            raise UserError(f'"{layout.name}" is there, but sends no samples.')
    staged = ", ".join(row.name for row in montage.rows[1:])
    return (
        f'"{layout.name}" at {layout.rate_hz:g} Hz; '
        f"phase on {montage.phase.name}; staging on {staged}"
    )


def _models(settings: Settings) -> str:
    make_stager(settings.staging)
    make_detector(settings.detector)
    return f"stager {settings.staging.model}, detector {settings.detector.kind}"


def _sound(settings: Settings) -> str:
    stimulus = settings.stimulus
    return (
        f"{1000 * sound_duration_s(stimulus):.0f} ms of {stimulus.file or 'pink noise'} "
        f"at {stimulus.level_db:g} dB, ceiling {stimulus.max_level_db:g} dB"
    )


def _card(settings: Settings) -> str:
    with closing(SoundCard(find_card(settings.audio.device), settings)) as card:
        return "{name} at {rate_hz} Hz; a sound can begin in {lead_ms:.0f} ms".format(**card.about)
