"""The audio callback's work: the last code that a sound passes. No PortAudio here."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from closedloop.arrays import Floats, Ints
from closedloop.audio.cue import Cue
from closedloop.audio.timetable import FADE_S, SLACK_S, Entry, Timetable
from closedloop.dsp.units import gain_of

MASK_FADE_S = 1.0
MAX_CREST = gain_of(12.0)  # peaks over the ceiling; the highest ceiling puts them at full scale


def loudest_db(sound: Floats, ceiling_db: float) -> float:
    """Return the highest level at which both a sound and its peaks are under the ceiling."""
    peak = float(np.abs(sound).max())
    if not peak:
        return -math.inf
    return ceiling_db - max(20 * math.log10(peak / MAX_CREST), 0.0)


@dataclass(frozen=True)
class Mask:
    """Steady noise, played in a loop. Like a sound, its loudest 50 ms has an RMS of 1."""

    noise: Floats
    level_db: float
    """The most that it can be set to."""
    ramp_s: float


@dataclass(frozen=True)
class _Glide:
    """The mask's gain, on its way from one value to another."""

    start: int = 0
    frames: float = 1.0
    from_gain: float = 0.0
    to_gain: float = 0.0

    def at(self, frames: Ints) -> Floats:
        share = _ramp((frames - self.start) / self.frames)
        return self.from_gain + share * (self.to_gain - self.from_gain)


class Mixer:
    """Starts each sound on its exact frame, or not at all. The sum never exceeds the ceiling."""

    def __init__(
        self, bank: Mapping[str, Floats], ceiling_db: float, rate_hz: int, mask: Mask | None = None
    ) -> None:
        self.frame = 0
        self.timetable = Timetable(round(FADE_S * rate_hz), round(SLACK_S * rate_hz))
        self._bank = bank
        self._rate_hz = rate_hz
        self._mask = mask
        self._max_mask_gain = gain_of(min(mask.level_db, ceiling_db)) if mask else 0.0
        self._mask_gain = 0.0
        self._glide = _Glide()
        left = gain_of(ceiling_db) - self._max_mask_gain
        self._max_gains = {name: left * gain_of(loudest_db(s, 0.0)) for name, s in bank.items()}

    @property
    def busy_until(self) -> float:
        """The frame after the last sound that has begun, and after the mask."""
        if self._mask_gain or self._glide.to_gain:
            return math.inf
        playing = self.timetable.playing
        return max(playing.end if playing else 0, self._glide.start + self._glide.frames)

    def add(self, cue: Cue, frame: int) -> Entry:
        """Queue a cue, and return where its status will show. They must come in order."""
        entry = Entry(cue, frame, len(self._bank[cue.sound]))
        self.timetable.add(entry)
        return entry

    def cancel(self) -> None:
        self.timetable.cancel()

    def set_mask(self, gain: float) -> None:
        """The mask is silent until this is called."""
        self._mask_gain = _within(gain, self._max_mask_gain)

    def render(self, out: Floats, on_time: bool = True) -> None:
        """Fill the next block of (frames, channels). Unless `on_time`, drop all that waits."""
        start = self.frame
        self.frame += len(out)
        out.fill(0)
        if self._mask:
            self._write_mask(self._mask, out, start)
        self.timetable.fade_if_cancelled(start)
        if self.timetable.playing:
            self._write(self.timetable.playing, out, start)
        missed_before = start if on_time else math.inf
        for entry in self.timetable.settle(missed_before, self.frame):
            if entry.status == "begun":
                self._write(entry, out, start)

    def _write(self, entry: Entry, out: Floats, start: int) -> None:
        """Add the part of a sound that falls in the block from frame `start`."""
        begins_at = int(entry.start) - start
        first = max(-begins_at, 0)
        last = min(len(out) - begins_at, int(entry.length))
        if last <= first:
            return
        gain = _within(entry.cue.gain, self._max_gains[entry.cue.sound])
        part = gain * self._bank[entry.cue.sound][first:last]
        if entry.is_cut:
            part = part * _ramp((entry.length - np.arange(first, last)) / self.timetable.fade)
        out[begins_at + first : begins_at + last] += part[:, None]

    def _write_mask(self, mask: Mask, out: Floats, start: int) -> None:
        frames = np.arange(start, start + len(out))
        wanted = self._mask_gain
        if wanted != self._glide.to_gain:
            gain = float(self._glide.at(frames)[0])
            glide_s = mask.ramp_s if wanted > gain else MASK_FADE_S
            self._glide = _Glide(start, glide_s * self._rate_hz, gain, wanted)
        out += (self._glide.at(frames) * mask.noise[frames % len(mask.noise)])[:, None]


def _within(gain: float, max_gain: float) -> float:
    if not gain > 0:  # NaN too
        return 0.0
    return min(gain, max_gain)


def _ramp(share: Floats) -> Floats:
    return np.sin(np.pi / 2 * np.clip(share, 0, 1)) ** 2
