"""The sound: pink noise or the user's file, ramped and at a known level."""

import math
from pathlib import Path

import numpy as np
from scipy import ndimage, signal

from closedloop.arrays import Floats
from closedloop.audio.mixer import MAX_CREST, Mask
from closedloop.audio.sound_files import RAMP_S, SILENT, Unfit, read_sound
from closedloop.errors import UserError
from closedloop.settings import MAX_SOUND_MS, MaskingSettings, StimulusSettings

PINK_BAND_HZ = (50.0, 16000.0)
LOUDNESS_S = 0.05
_SILENCE = 1e-4  # of the peak
_MIN_KEPT_BY_RAMPS = 0.1  # of the energy
_PINK_RATE_HZ = 48000
_MASK_LOOP_S = 8.0


def load_sound(settings: StimulusSettings, rate_hz: int) -> Floats:
    """Return the night's own sound, with its loudest 50 ms at an RMS of 1."""
    if not settings.file:
        return pink_noise(settings.duration_ms, rate_hz)
    return own_sound(Path(settings.file), rate_hz)[0]


def own_sound(path: Path, rate_hz: int) -> tuple[Floats, dict[str, str]]:
    sound, remarks = file_sound(path, rate_hz, MAX_SOUND_MS, "stimulus.file")
    if SILENT in remarks:
        raise UserError(f"stimulus.file: {path} is silent. Only one of protocol.trials may be.")
    return sound, remarks


def pink_noise(duration_ms: float, rate_hz: int) -> Floats:
    return _shaped(_noise(duration_ms / 1000, _PINK_RATE_HZ, is_pink=True), _PINK_RATE_HZ, rate_hz)


def file_sound(path: Path, rate_hz: int, max_ms: int, key: str) -> tuple[Floats, dict[str, str]]:
    """Return it with `SoundFile.remarks`. `key` is the setting that names it."""
    try:
        file = read_sound(path, max_ms)
        return _shaped(file.samples, file.rate_hz, rate_hz), file.remarks
    except Unfit as error:
        raise UserError(f"{key}: {path} {error}") from None


def _shaped(samples: Floats, own_rate_hz: int, rate_hz: int) -> Floats:
    """Resample, ramp and level it."""
    common = math.gcd(rate_hz, own_rate_hz)
    plain = signal.resample_poly(samples, rate_hz // common, own_rate_hz // common)
    if not plain.any():
        return plain.astype(np.float32)
    sound = _ramped(plain, rate_hz)
    if np.sum(sound**2) < _MIN_KEPT_BY_RAMPS * np.sum(plain**2):
        raise Unfit(
            f"is a click, which the {1000 * RAMP_S:g} ms ramps "
            f"would erase. Put {1000 * RAMP_S:g} ms of silence before and after it."
        )
    window = min(round(LOUDNESS_S * rate_hz), len(_sounding(plain)))
    return _levelled(sound, window)


def steady_sound(settings: StimulusSettings, rate_hz: int, duration_s: float) -> Floats:
    """Return the sound's loudest part over and over, so that a meter reads its level."""
    sound = _sounding(load_sound(settings, rate_hz))
    window = round(LOUDNESS_S * rate_hz)
    first = int(np.argmax(_mean_squares(sound, min(window, len(sound)))))
    period = _levelled(_ramped(np.resize(sound[first:], window), rate_hz), window)
    return np.tile(period, math.ceil(duration_s * rate_hz / window))


def _ramped(sound: Floats, rate_hz: int) -> Floats:
    return sound * signal.windows.tukey(len(sound), min(2 * RAMP_S * rate_hz / len(sound), 1.0))


def _sounding(sound: Floats) -> Floats:
    """Leave out the silence at either end. A zero crossing there is no silence."""
    loud = np.flatnonzero(np.abs(sound) > _SILENCE * np.abs(sound).max())
    return sound[max(loud[0] - 2, 0) : loud[-1] + 3]


def _mean_squares(sound: Floats, window: int) -> Floats:
    energy = np.append(0.0, np.cumsum(np.square(sound, dtype=float)))
    return (energy[window:] - energy[:-window]) / window


def _levelled(sound: Floats, window: int) -> Floats:
    loudest_rms = math.sqrt(_mean_squares(sound, window).max())
    return (sound / loudest_rms).astype(np.float32)


def masking_noise(settings: MaskingSettings, rate_hz: int) -> Mask | None:
    """Its loudness is evened out, so that its mean level is nearly that of its loudest 50 ms."""
    if settings.noise == "none":
        return None
    noise = _noise(_MASK_LOOP_S, rate_hz, is_pink=settings.noise == "pink")
    window = round(LOUDNESS_S * rate_hz)
    for _ in range(3):
        noise = noise / np.sqrt(ndimage.uniform_filter1d(noise**2, window, mode="wrap"))
    looped = np.append(noise, noise[:window])
    level = np.clip(_levelled(looped, window), -MAX_CREST, MAX_CREST)
    return Mask(level[: len(noise)], settings.level_db, settings.ramp_s)


def write_sound(path: Path, settings: StimulusSettings) -> None:
    """Save the sound as a 48 kHz, 16-bit WAV whose peak is half of full scale."""
    import soundfile

    sound = load_sound(settings, _PINK_RATE_HZ)
    soundfile.write(
        path, np.round(sound / np.abs(sound).max() * 2**14).astype("<i2"), _PINK_RATE_HZ
    )


def _noise(duration_s: float, rate_hz: int, is_pink: bool) -> Floats:
    """Power is flat, or falls exactly as 1/f. The phases are random, but the same every night."""
    length = round(duration_s * rate_hz)
    hz = np.fft.rfftfreq(length, 1 / rate_hz)
    amplitude = ((hz >= PINK_BAND_HZ[0]) & (hz <= PINK_BAND_HZ[1])).astype(float)
    if is_pink:
        amplitude /= np.sqrt(np.maximum(hz, 1))
    turns = np.random.RandomState(0).random_sample(len(hz))
    return np.fft.irfft(amplitude * np.exp(2j * np.pi * turns), length)
