"""The one rule for whether a sound begins, for real and for simulated sound cards."""

from collections import deque
from dataclasses import dataclass

from closedloop.audio.cue import Cue

FADE_S = 0.05
SLACK_S = 0.005  # two clocks never quite agree, so a sound may wait this long for the one before
_ROUNDING = 1e-6


@dataclass
class Entry:
    """A cue's place in a timetable. `status` is empty, then `begun`, `late` or `cancelled`."""

    cue: Cue
    start: float
    length: float
    is_cancelled: bool = False
    status: str = ""
    is_cut: bool = False
    """Whether it was cancelled while it played; `length` then ends with its fade."""

    @property
    def end(self) -> float:
        return self.start + self.length


class Timetable:
    """Sounds that wait for their start, in order. Times are all seconds, or all frames.

    One thread may `add` and `cancel` while another calls `settle`.
    """

    def __init__(self, fade: float, slack: float) -> None:
        self.fade = fade
        self._slack = slack
        self.playing: Entry | None = None
        """The last sound that has begun."""
        self._waiting: deque[Entry] = deque()

    def add(self, entry: Entry) -> None:
        self._waiting.append(entry)

    def cancel(self) -> None:
        for entry in list(self._waiting):
            entry.is_cancelled = True
        if playing := self.playing:
            playing.is_cancelled = True

    def fade_if_cancelled(self, now: float) -> Entry | None:
        """Return the sound that this cuts short. One that is nearly over ends by itself."""
        playing = self.playing
        if not (playing and playing.is_cancelled) or self.is_final(playing, now):
            return None
        playing.length = max(now - playing.start, 0) + self.fade
        playing.is_cut = True
        return playing

    def is_final(self, entry: Entry, now: float) -> bool:
        """Tell whether nothing more can happen to a settled sound."""
        return entry.status != "begun" or entry.is_cut or now + self.fade >= entry.end

    def settle(self, missed_before: float, due_before: float) -> list[Entry]:
        """Return the sounds whose fate is now known. Those `begun` must be played."""
        settled = []
        while self._waiting:
            entry = self._waiting[0]
            status = self._status(entry, missed_before, due_before)
            if not status:
                break
            if status == "begun":
                entry.start = self._start_of(entry)
                self.playing = entry
            entry.status = status
            settled.append(self._waiting.popleft())
        return settled

    def _status(self, entry: Entry, missed_before: float, due_before: float) -> str:
        if entry.is_cancelled:
            return "cancelled"
        start = self._start_of(entry)
        if start < missed_before - _ROUNDING:
            return "late"
        if start >= due_before:
            return ""
        if self.playing and start < self.playing.end - _ROUNDING:
            return "cancelled"  # two sounds never add up
        return "begun"

    def _start_of(self, entry: Entry) -> float:
        if self.playing and 0 < self.playing.end - entry.start <= self._slack:
            return self.playing.end
        return entry.start
