"""Set LSL's scope, and find streams."""

import os
import time
from pathlib import Path

import pylsl

from closedloop.errors import UserError, nearest
from closedloop.settings import StreamSettings

MACHINE_CONFIG = """\
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
[ports]
IPv6 = disable
[lab]
KnownPeers = {127.0.0.1}
[tuning]
MulticastMinRTT = 0.05
"""
QUIET_CONFIG = "[log]\nlevel = -3\n"
_USER_CONFIGS = ("lsl_api.cfg", "~/lsl_api/lsl_api.cfg", "/etc/lsl_api/lsl_api.cfg")
_SEARCH_S = 0.5
# Best first. Some sources, mne-lsl's player among them, give a stream of mixed channels no type.
_EEG_TYPES = (("eeg", "exg", ""), ("signal", "data", "raw", "psg"))

now_s = pylsl.local_clock


def own_config() -> str | None:
    """Return the path of the user's own liblsl configuration, if there is one."""
    paths = (os.environ.get("LSLAPICFG", ""), *_USER_CONFIGS)
    return next((path for path in paths if path and Path(path).expanduser().is_file()), None)


def config_for(scope: str) -> str | None:
    """Return the liblsl configuration for a scope, or None to let liblsl read the user's own.

    liblsl logs to the terminal from the threads that carry samples, so unless the user's own has
    a say in that, it is kept quiet.
    """
    if path := own_config():
        own = Path(path).expanduser().read_text(encoding="utf-8-sig", errors="replace")
        return None if "[log]" in own else f"{own}\n{QUIET_CONFIG}"
    return MACHINE_CONFIG + QUIET_CONFIG if scope == "machine" else QUIET_CONFIG


def set_scope(scope: str) -> None:
    """liblsl reads its configuration once a process, so call this before any other use of it."""
    if (config := config_for(scope)) is not None:
        pylsl.set_config_content(config)


def list_streams(wait_s: float = 2 * _SEARCH_S) -> list[pylsl.StreamInfo]:
    return sorted(pylsl.resolve_streams(wait_s), key=lambda info: info.name())


def describe(info: pylsl.StreamInfo) -> str:
    return (
        f'"{info.name()}" ({info.type() or "no type"}, {info.channel_count()} channels, '
        f"{info.nominal_srate():g} Hz, on {info.hostname()})"
    )


def is_signal(info: pylsl.StreamInfo) -> bool:
    """A stream that calls itself EEG counts even if it states no rate."""
    has_numbers = info.channel_format() != pylsl.cf_string
    return bool(has_numbers and (info.nominal_srate() > 0 or info.type().lower() == "eeg"))


def likeliest_eeg(streams: list[pylsl.StreamInfo]) -> list[pylsl.StreamInfo]:
    for types in _EEG_TYPES:
        if found := [s for s in streams if is_signal(s) and s.type().lower() in types]:
            return found
    return []


def matching(name: str, streams: list[pylsl.StreamInfo]) -> list[pylsl.StreamInfo]:
    """Return the streams of this name or, with no name, the EEG streams."""
    if not name:
        return likeliest_eeg(streams)
    named = [info for info in streams if info.name() == name]
    return likeliest_eeg(named) or [info for info in named if is_signal(info)] or named


def find_stream(settings: StreamSettings) -> pylsl.StreamInfo:
    """Wait for the one stream that the settings mean."""
    deadline_s = time.monotonic() + settings.wait_s
    while not (found := matching(settings.name, streams := list_streams())):
        if time.monotonic() > deadline_s:
            raise UserError(_not_found(settings, streams))
    check_choice(found, settings)
    return found[0]


def check_choice(found: list[pylsl.StreamInfo], settings: StreamSettings) -> None:
    """Raise unless `found` is one stream that can be read as EEG."""
    listed = "; ".join(map(describe, found))
    if len(found) > 1 and len({info.name() for info in found}) == 1:
        raise UserError(
            f"Several streams have the same name: {listed}. The amplifier's app may be running "
            "twice. Stop all but one, or rename one in its app."
        )
    if len(found) > 1:
        raise UserError(f"Several streams fit: {listed}. Choose one with stream.name.")
    if found[0].channel_format() == pylsl.cf_string:
        raise UserError(f"{listed} carries text, not a signal.")
    if not (found[0].nominal_srate() > 0 or settings.rate_hz):
        raise UserError(f"{listed} states no sampling rate. Set stream.rate_hz to its true one.")


def _not_found(settings: StreamSettings, streams: list[pylsl.StreamInfo]) -> str:
    wanted = f'stream named "{settings.name}"' if settings.name else "EEG stream"
    text = f"No {wanted} appeared in {settings.wait_s:g} s."
    if streams:
        text += f" There are: {'; '.join(map(describe, streams))}."
    if signals := [info.name() for info in streams if is_signal(info)]:
        text += f' Try stream.name = "{nearest(settings.name, signals)}".'
    else:
        text += " Start the amplifier's LSL app, `closedloop bridge` or `closedloop replay`."
    if settings.scope == "machine":
        text += ' For an amplifier on another computer, set stream.scope = "network".'
    return text
