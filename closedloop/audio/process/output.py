"""The output stream's callback, and the account of each sound. PortAudio only calls in."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from pylsl import local_clock as now_s

from closedloop.arrays import Floats
from closedloop.audio.cards import DIRECT_SOUND
from closedloop.audio.cue import Cue
from closedloop.audio.mixer import Mixer
from closedloop.audio.process.frame_clock import FrameClock
from closedloop.audio.process.messages import Begun, Ended, Open, Play, Report, Settled
from closedloop.audio.timetable import Entry

CONFIRM_S = 0.1  # after an onset, for the frame clock to notice that the stream had slipped
MAX_BLOCK_S = 0.01
_BLOCKS_IN_BUFFER = 6


@dataclass(eq=False)
class _Sound:
    number: int
    entry: Entry
    dropouts: int
    """As counted when it was given its frame."""
    has_begun: bool = False
    onset_s: float | None = None
    """Once its status has been told."""


class Output:
    """A sound is `delivered` if the stream keeps time until after its onset, or else `mistimed`."""

    def __init__(self, request: Open) -> None:
        self.request = request
        rate_hz = request.card.rate_hz
        self.block = round(min(request.buffer_s / _BLOCKS_IN_BUFFER, MAX_BLOCK_S) * rate_hz)
        self.stated_latency_s = request.buffer_s
        self.clock = FrameClock(rate_hz, self.block / rate_hz)
        self._mixer = Mixer(request.bank, request.ceiling_db, rate_hz, request.mask)
        self._rate_hz = rate_hz
        self._extra_s = request.extra_latency_s
        self._has_true_times = request.card.host_api != DIRECT_SOUND
        self._sounds: deque[_Sound] = deque()
        self._called_s: float = now_s()

    @property
    def frames(self) -> int:
        return self._mixer.frame

    @property
    def is_idle(self) -> bool:
        """Whether the last sound has left the loudspeaker."""
        ends_s = self.clock.time_of(self._mixer.busy_until) - self._extra_s
        return not self._sounds and not now_s() < ends_s

    def play(self, request: Play) -> None:
        cue = Cue(request.onset_s, request.sound, request.gain)
        frame = self.clock.frame_at(cue.onset_s) if self.clock.is_settled else -1
        self._sounds.append(
            _Sound(request.number, self._mixer.add(cue, frame), self.clock.dropouts)
        )

    def cancel(self) -> None:
        self._mixer.cancel()

    def set_mask(self, gain: float) -> None:
        self._mixer.set_mask(gain)

    def end(self) -> None:
        self._mixer.cancel()
        self._mixer.set_mask(0.0)

    def callback(self, out: Floats, frames: int, times: Any, status: Any) -> None:
        called_s = now_s()
        self._called_s = called_s
        # WASAPI flags no underflow. But a call that comes after its frames were due is one.
        due_s = self.clock.time_of(self._mixer.frame) - self._extra_s
        is_overdue = self.clock.is_settled and called_s > due_s
        on_time = not (status.output_underflow or is_overdue)
        if not on_time:
            self.clock.report_dropout()
        ahead_s = times.outputBufferDacTime - times.currentTime
        if not (self._has_true_times and 0 < ahead_s < 1):  # some Windows drivers report zeros
            ahead_s = self.stated_latency_s
        self.clock.report(self._mixer.frame, frames, called_s, ahead_s + self._extra_s)
        self._mixer.render(out, on_time and self.clock.is_settled)

    def news(self) -> list[Report]:
        """Return what has become of the sounds since the last call."""
        called_s = self._called_s
        self.clock.update()
        return [news for sound in list(self._sounds) for news in self._news_of(sound, called_s)]

    def _news_of(self, sound: _Sound, called_s: float) -> Iterator[Report]:
        entry = sound.entry
        if entry.status in ("late", "cancelled"):
            self._sounds.remove(sound)
            yield Settled(sound.number, entry.status, entry.cue.onset_s)
            return
        if entry.status != "begun":
            return
        if not sound.has_begun:
            sound.has_begun = True
            yield Begun(sound.number)
        if sound.onset_s is None:
            onset_s = self.clock.time_of(entry.start)
            if self.clock.dropouts != sound.dropouts:
                sound.onset_s = entry.cue.onset_s
                yield Settled(sound.number, "mistimed", sound.onset_s)
            elif called_s > onset_s - self._extra_s + CONFIRM_S:
                sound.onset_s = onset_s
                yield Settled(sound.number, "delivered", sound.onset_s)
            else:
                return
        if self._mixer.timetable.is_final(entry, self._mixer.frame - self.block):
            self._sounds.remove(sound)
            cut_s = sound.onset_s + entry.length / self._rate_hz if entry.is_cut else None
            yield Ended(sound.number, cut_s)
