"""Every sound that a night may play, by its name."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from closedloop.arrays import Floats
from closedloop.audio.mixer import loudest_db
from closedloop.audio.sounds import file_sound, own_sound, pink_noise
from closedloop.errors import UserError
from closedloop.formats.patterns import matching_files, telling_parts
from closedloop.protocol.doubts import check_room, doubts_of
from closedloop.protocol.trial import Catalogue
from closedloop.settings import MAX_CUE_MS, PINK_NOISE, Settings, TrialSettings

_CHECKING_RATE_HZ = 48000


def load_bank(settings: Settings, rate_hz: int) -> dict[str, Floats]:
    return _load(settings, rate_hz)[0]


def catalogue_of(settings: Settings) -> Catalogue:
    """Read and check every sound, so that a mistake shows before the night."""
    bank, sounds, remarks = _load(settings, _CHECKING_RATE_HZ)
    durations_s = {name: len(sound) / _CHECKING_RATE_HZ for name, sound in bank.items()}
    check_room(settings, durations_s)
    catalogue = Catalogue(sounds, durations_s, loudest_levels_db(settings, bank))
    return replace(catalogue, warnings=(*remarks, *doubts_of(settings, catalogue)))


def loudest_levels_db(settings: Settings, bank: Mapping[str, Floats]) -> dict[str, float]:
    """What the peaks take off the ceiling is rounded up to 0.1 dB."""
    room_db = {name: float(np.floor(10 * loudest_db(s, 0.0))) / 10 for name, s in bank.items()}
    return {name: round(settings.sound_ceiling_db + db, 5) for name, db in room_db.items()}


def _load(
    settings: Settings, rate_hz: int
) -> tuple[dict[str, Floats], dict[str, tuple[str, ...]], list[str]]:
    """Return the bank, each kind's names in it, and remarks. A refusal names every unfit file."""
    refusals: list[str] = []
    sources = {kind.name: _sources(kind, settings, refusals) for kind in settings.protocol.kinds}
    names = _names([source for own in sources.values() for source in own])
    bank = {}
    remarked = defaultdict(list)
    for source, name in names.items():
        try:
            bank[name], remarks = _sound(source, settings, rate_hz)
        except UserError as error:
            refusals.append(str(error))
            continue
        for remark, figure in remarks.items():
            remarked[remark].append(f"{name} ({figure})" if figure else name)
    told = [f"{remark}: {', '.join(files)}." for remark, files in remarked.items()]
    if refusals:
        raise UserError("\n".join((*refusals, *told)))
    return bank, {kind: tuple(map(names.__getitem__, own)) for kind, own in sources.items()}, told


def _sound(source: str, settings: Settings, rate_hz: int) -> tuple[Floats, dict[str, str]]:
    if source == PINK_NOISE:
        return pink_noise(settings.stimulus.duration_ms, rate_hz), {}
    if source == settings.stimulus.file:
        return own_sound(Path(source), rate_hz)
    return file_sound(Path(source), rate_hz, MAX_CUE_MS, "protocol.trials")


def _sources(kind: TrialSettings, settings: Settings, refusals: list[str]) -> list[str]:
    found = []
    for pattern in kind.sounds:
        files = [PINK_NOISE] if pattern == PINK_NOISE else list(map(str, matching_files(pattern)))
        if not files:
            refusals.append(f'protocol.trials, "{kind.name}": there is no file {pattern}.')
        found += files
    return list(dict.fromkeys(found)) or [settings.stimulus.file or PINK_NOISE]


def _names(sources: list[str]) -> dict[str, str]:
    return {
        source: " ".join("/".join(own).split()) for source, own in telling_parts(sources).items()
    }
