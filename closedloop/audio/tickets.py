"""What the night knows of each sound that it has handed to the sound process."""

import itertools
from collections import deque
from dataclasses import dataclass

from closedloop.audio.cue import Cue, Outcome
from closedloop.audio.process.messages import Begun, Ended, Report, Settled
from closedloop.protocol.trial import BEGUN

_UNTOLD_S = 0.07  # a process may play on for this long after its last report


@dataclass
class Ticket:
    number: int
    cue: Cue
    duration_s: float
    has_begun: bool = False
    """The trigger pulse goes by this."""
    has_status: bool = False


class Tickets:
    def __init__(self) -> None:
        self._open: dict[int, Ticket] = {}
        self._numbers = itertools.count()
        self._reports: deque[Settled | Ended] = deque()

    def __len__(self) -> int:
        return len(self._open)

    def add(self, cue: Cue, duration_s: float) -> Ticket:
        ticket = Ticket(next(self._numbers), cue, duration_s)
        self._open[ticket.number] = ticket
        return ticket

    def take(self, report: Report) -> None:
        """From any thread."""
        if isinstance(report, Settled | Ended):
            self._reports.append(report)
        elif isinstance(report, Begun) and (ticket := self._open.get(report.number)):
            ticket.has_begun = True

    def outcomes(self) -> list[Outcome]:
        outcomes = []
        while self._reports:
            report = self._reports.popleft()
            if (ticket := self._open.get(report.number)) is None:
                continue
            if isinstance(report, Settled):
                ticket.has_status = True
                outcomes.append(Outcome(ticket.cue, report.status, report.onset_s))
            elif report.cut_s is not None:
                outcomes.append(Outcome(ticket.cue, "cut", report.cut_s))
            if isinstance(report, Ended) or report.status not in BEGUN:
                del self._open[report.number]
        return outcomes

    def last_outcomes(self, silent_s: float) -> list[Outcome]:
        """Tell what was left untold by a process whose sound stopped at that time."""
        outcomes = self.outcomes()
        for ticket in self._open.values():
            cue = ticket.cue
            may_have_begun = ticket.has_begun or cue.onset_s < silent_s + _UNTOLD_S
            if not ticket.has_status:
                status = "mistimed" if may_have_begun else "late"
                outcomes.append(Outcome(cue, status, cue.onset_s))
            if may_have_begun and silent_s < cue.onset_s + ticket.duration_s:
                outcomes.append(Outcome(cue, "cut", max(silent_s, cue.onset_s)))
        self._open.clear()
        return outcomes
