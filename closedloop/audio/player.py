"""What plays the sound, and the stand-in for a sound card."""

import math
from collections.abc import Callable, Mapping
from typing import Any, Protocol

from closedloop.audio.cue import Cue, Outcome
from closedloop.audio.timetable import FADE_S, SLACK_S, Entry, Timetable


class Player(Protocol):
    """One thread makes all calls, and calls `poll` at every tick."""

    about: dict[str, Any]

    def lead_s(self) -> float:
        """How soon from now a sound can begin."""

    def fault(self) -> str | None:
        """Why no sound can be trusted now, if so."""

    def expect(self, is_wanted: bool, is_in_train: bool) -> None:
        """Hear whether the gate is open but for the player, and whether a train is under way."""

    def set_mask(self, gain: float) -> None: ...

    def play(self, cue: Cue) -> Callable[[], bool]:
        """Return a way for any thread to ask, at the onset, whether the sound is going out."""

    def cancel(self) -> None:
        """Stop every sound that has not yet gone to the driver, and fade out one that plays."""

    def poll(self) -> list[Outcome]:
        """Return what is new, in order: one status for each cue, and perhaps then its cut."""

    def close(self) -> None: ...


class SilentPlayer:
    """A perfect sound card that makes no sound, for simulations and silent rehearsals."""

    def __init__(
        self, durations_s: Mapping[str, float], lead_s: float, clock: Callable[[], float]
    ) -> None:
        self.about: dict[str, Any] = {"name": "silent"}
        self._durations_s = durations_s
        self._lead_s = lead_s
        self._clock = clock
        self._timetable = Timetable(FADE_S, SLACK_S)
        self._outcomes: list[Outcome] = []

    def lead_s(self) -> float:
        return self._lead_s

    def fault(self) -> str | None:
        return None

    def expect(self, is_wanted: bool, is_in_train: bool) -> None:
        pass

    def set_mask(self, gain: float) -> None:
        pass

    def play(self, cue: Cue) -> Callable[[], bool]:
        self._advance()
        entry = Entry(cue, cue.onset_s, self._durations_s[cue.sound])
        self._timetable.add(entry)
        self._advance(missed_before_s=self._clock())
        return lambda: entry.status == "begun" or not (entry.status or entry.is_cancelled)

    def cancel(self) -> None:
        self._advance()
        self._timetable.cancel()
        if cut := self._timetable.fade_if_cancelled(self._clock() + self._lead_s):
            self._outcomes.append(Outcome(cut.cue, "cut", cut.end))

    def poll(self) -> list[Outcome]:
        self._advance()
        outcomes = self._outcomes
        self._outcomes = []
        return outcomes

    def close(self) -> None:
        self.cancel()

    def _advance(self, missed_before_s: float = -math.inf) -> None:
        for entry in self._timetable.settle(missed_before_s, self._clock() + self._lead_s):
            status = "delivered" if entry.status == "begun" else entry.status
            self._outcomes.append(Outcome(entry.cue, status, entry.start))
