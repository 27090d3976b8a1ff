"""Read a lab's sound file as one channel, and tell what had to be done to it."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from closedloop.arrays import Floats

RAMP_S = 0.005  # Ngo 2013
TRIMMED = "Leading silence is trimmed"
CLIPPED = "A little clipped"
MIXED = "The channels differ, and are mixed into one"
SILENT = "Silent, so these trials make no sound"
_MAX_FILE_MB = 20
_MAX_LEAD_MS = 10_000
_SILENT_RMS = 1e-4
_AUDIBLE = 0.02  # of the peak
_MAX_CLIPPED_SHARE = 0.05
_MAX_PULSE_SWINGS = 16
_ALIKE = 0.5  # the correlation of two channels
_MIN_KEPT_BY_MIXING = 0.25  # of the power; unrelated channels keep half


class Unfit(ValueError):
    """What is wrong with a file, to follow its name."""


@dataclass(frozen=True)
class SoundFile:
    samples: Floats
    rate_hz: int
    remarks: dict[str, str]
    """Each of the four above that applies, with a figure or ""."""


def read_sound(path: Path, max_ms: int) -> SoundFile:
    channels, rate_hz, whole_ms = _read(path, max_ms)
    if not np.isfinite(channels).all():
        raise Unfit("holds values that are not numbers.")
    remarks: dict[str, str] = {}
    sounding = channels[:, channels.std(axis=0) >= _SILENT_RMS]
    if sounding.size:
        remarks |= _channel_remarks(sounding) | _clipping_remarks(sounding)
        mono = sounding.mean(axis=1)
        mono -= np.median(mono)  # the mean would turn the silence after a click into an offset
        lead = _leading_silence(mono, rate_hz)
    else:
        remarks[SILENT] = ""
        mono = np.zeros(len(channels))
        lead = 0
    lead_ms = 1000 * lead / rate_hz
    if lead:
        remarks[TRIMMED] = f"{lead_ms:.0f} ms"
    if whole_ms - lead_ms > max_ms:
        raise _wrong_length(whole_ms - lead_ms, max_ms)
    return SoundFile(mono[lead:], rate_hz, remarks)


def _read(path: Path, max_ms: int) -> tuple[Floats, int, float]:
    """Return (samples, channels), their rate, and how long the file lasts."""
    if not path.is_file():
        raise Unfit("is not there.")
    if path.stat().st_size > _MAX_FILE_MB * 2**20:
        raise Unfit(f"is far longer than {max_ms} ms.")
    import soundfile  # only a night with files of its own needs it

    try:
        with path.open("rb") as opened, soundfile.SoundFile(opened) as file:
            rate_hz = file.samplerate
            if not 4000 <= rate_hz <= 384000:
                raise Unfit(f"claims a rate of {rate_hz} Hz.")
            claimed = file.frames
            most = rate_hz * (max_ms + _MAX_LEAD_MS) // 1000
            channels = file.read(min(claimed, most), always_2d=True)
    except soundfile.SoundFileError:
        raise Unfit("is not a readable WAV, FLAC, MP3 or Ogg.") from None
    except OSError as error:
        raise Unfit(f"can't be read: {error.strerror}.") from None
    whole_ms = 1000 * (claimed if len(channels) == most else len(channels)) / rate_hz
    if whole_ms < 2 or len(channels) == most:
        raise _wrong_length(whole_ms, max_ms)
    return channels, rate_hz, whole_ms


def _wrong_length(length_ms: float, max_ms: int) -> Unfit:
    return Unfit(f"lasts {length_ms:.0f} ms; it must last 2 to {max_ms} ms.")


def _channel_remarks(channels: Floats) -> dict[str, str]:
    if channels.shape[1] == 1 or np.corrcoef(channels.T).min() >= _ALIKE:
        return {}
    cure = "Export the sound alone, in mono."
    if channels.mean(axis=1).var() < _MIN_KEPT_BY_MIXING * channels.var(axis=0).mean():
        raise Unfit(f"has channels that differ, and cancel each other when mixed. {cure}")
    if any(map(_is_pulse, channels.T)):
        raise Unfit(f"has channels that differ, and one looks like a trigger pulse. {cure}")
    return {MIXED: ""}


def _is_pulse(channel: Floats) -> bool:
    """It is nearly always at its peak or at rest, and unlike a square tone it seldom swings."""
    sizes = np.abs(channel) / np.abs(channel).max()
    is_flat = np.sum(sizes > 0.8) > 0.9 * np.sum(sizes > 0.1)
    swings = np.count_nonzero(np.diff(np.sign(channel[sizes > 0.8])))
    return bool(is_flat and swings <= _MAX_PULSE_SWINGS)


def _clipping_remarks(channels: Floats) -> dict[str, str]:
    at_rail = np.abs(channels) >= 0.9999
    is_clipped = at_rail[2:] & at_rail[1:-1] & (channels[2:] == channels[:-2])
    if not is_clipped.any():
        return {}
    if at_rail.mean() > _MAX_CLIPPED_SHARE:
        raise Unfit(f"is clipped for {at_rail.mean():.0%} of its time. Export it at a lower level.")
    return {CLIPPED: f"{at_rail.sum()} samples"}


def _leading_silence(sound: Floats, rate_hz: int) -> int:
    """Return how many samples to drop. A fade-in is traced back at the pace at which it rises."""
    sizes = np.abs(sound) / np.abs(sound).max()
    faint, audible, clear = (int(np.argmax(sizes > _AUDIBLE * times)) for times in (0.25, 1, 4))
    rise = min(audible - faint, clear - audible)
    ramp = round(RAMP_S * rate_hz)
    silence = audible - round(2.5 * rise)
    return silence - ramp if silence > 2 * ramp else 0
