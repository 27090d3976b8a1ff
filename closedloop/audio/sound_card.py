"""One open sound card, in a process of its own. Once it is open, only `close` can wait."""

import time
from collections import deque
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

from closedloop.arrays import Floats
from closedloop.audio.bank import load_bank
from closedloop.audio.cards import Card, find_card
from closedloop.audio.cue import Cue, Outcome
from closedloop.audio.mixer import Mask
from closedloop.audio.process import messages as m
from closedloop.audio.process.link import start_process
from closedloop.audio.sounds import masking_noise
from closedloop.errors import UserError
from closedloop.protocol.trial import BEGUN
from closedloop.settings import Settings
from closedloop.streams.lsl import now_s

UNSTEADY = "The sound card dropped out or lost time"
BUFFERS_MS = (15.0, 25.0, 50.0, 100.0)
_HANDOVER_S = 0.004  # from asking for the lead to the sound's place in the mixer
_SILENCE_S = 0.7
_START_TIMEOUT_S = 5.0
_CLOSE_TIMEOUT_S = 3.0
_MAX_UNANSWERED = 16  # so few that they always fit in the pipe, and a write never waits

BankMaker = Callable[[int], Mapping[str, Floats]]
"""Takes the card's rate."""


class Unsteady(UserError):
    """The card opens, but does not keep time with this buffer."""


@dataclass
class _Ticket:
    cue: Cue
    has_begun: bool = False
    has_status: bool = False


class SoundCard:
    """A `Player`."""

    def __init__(
        self,
        settings: Settings,
        choose: Callable[[Sequence[Card]], Card],
        make_bank: BankMaker,
        buffer_ms: float,
        with_mask: bool,
    ) -> None:
        self.buffer_ms = buffer_ms
        self.ceiling_db = settings.stimulus.max_level_db
        self._tickets: dict[int, _Ticket] = {}
        self._settled: deque[m.Settled | m.Ended] = deque()
        self._status = m.Status(
            lead_s=0, is_steady=False, has_stopped=False, dropouts=0, requests=0
        )
        self._heard_s: float = now_s()
        self._is_abandoned = False
        self.process = start_process(self._take)
        try:
            self.card = choose(self.process.cards.outputs)
            mask = masking_noise(settings.masking, self.card.rate_hz) if with_mask else None
            self.bank = make_bank(self.card.rate_hz)
            self._open(settings, self.bank, mask)
        except BaseException:
            self.process.close()
            raise
        self.about: dict[str, Any] = {
            "name": self.card.full_name,
            "rate_hz": self.card.rate_hz,
            "buffer_ms": buffer_ms,
            "lead_ms": round(1000 * self.lead_s(), 1),
        }

    @property
    def dropouts(self) -> int:
        return self._status.dropouts

    @property
    def has_stopped(self) -> bool:
        return (
            self._is_abandoned
            or self.process.has_ended
            or self._status.has_stopped
            or now_s() - self._heard_s > _SILENCE_S
            or self.process.sent - self._status.requests > _MAX_UNANSWERED
        )

    @property
    def is_idle(self) -> bool:
        """Whether no sound plays or waits."""
        return not self._tickets

    def lead_s(self) -> float:
        return self._status.lead_s + _HANDOVER_S

    def fault(self) -> str | None:
        if self.has_stopped:
            return f'The sound card "{self.card.name}" has stopped'
        return None if self._status.is_steady else UNSTEADY

    def play(self, cue: Cue) -> Callable[[], bool]:
        number = self.process.sent
        ticket = self._tickets[number] = _Ticket(cue)
        if self.has_stopped:
            self._is_abandoned = True
            self.process.sent += 1
        else:
            self.process.send(m.Play(number, cue.onset_s, cue.sound, cue.gain))
        return lambda: ticket.has_begun

    def cancel(self) -> None:
        if self._tickets and not self.has_stopped:
            self.process.send(m.Cancel())

    def poll(self) -> list[Outcome]:
        has_stopped = self.has_stopped
        if has_stopped:
            self.abandon()
        outcomes = []
        while self._settled:
            outcomes += self._told(self._settled.popleft())
        if has_stopped:
            outcomes += [o for ticket in self._tickets.values() for o in self._lost(ticket)]
            self._tickets.clear()
        return outcomes

    def abandon(self) -> None:
        """End the process now, so that nothing more can sound."""
        self._is_abandoned = True
        self.process.kill()

    def _told(self, report: m.Settled | m.Ended) -> list[Outcome]:
        if (ticket := self._tickets.get(report.number)) is None:
            return []
        if isinstance(report, m.Ended) or report.status not in BEGUN:
            del self._tickets[report.number]
        if isinstance(report, m.Settled):
            ticket.has_status = True
            return [Outcome(ticket.cue, report.status, report.onset_s)]
        return [] if report.cut_s is None else [Outcome(ticket.cue, "cut", report.cut_s)]

    def _lost(self, ticket: _Ticket) -> list[Outcome]:
        """Tell what a process that has stopped left untold."""
        cue = ticket.cue
        if not ticket.has_begun:
            was_due = cue.onset_s < now_s() + self.lead_s()
            return [Outcome(cue, "late" if was_due else "cancelled", cue.onset_s)]
        outcomes = [] if ticket.has_status else [Outcome(cue, "mistimed", cue.onset_s)]
        if self._heard_s < cue.onset_s + len(self.bank[cue.sound]) / self.card.rate_hz:
            outcomes.append(Outcome(cue, "cut", max(self._heard_s, cue.onset_s)))
        return outcomes

    def close(self) -> None:
        self.process.close(0.0 if self.has_stopped else _CLOSE_TIMEOUT_S)
        self._is_abandoned = True

    def _open(self, settings: Settings, bank: Mapping[str, Floats], mask: Mask | None) -> None:
        self.process.send(
            m.Open(
                card=self.card,
                bank=bank,
                mask=mask,
                ceiling_db=self.ceiling_db,
                buffer_s=self.buffer_ms / 1000,
                extra_latency_s=settings.audio.extra_latency_ms / 1000,
            )
        )
        deadline_s = now_s() + _START_TIMEOUT_S
        while not self._status.is_steady:
            if self.process.has_ended:
                why = self.process.last_words()
                raise UserError(f'The sound card "{self.card.full_name}" does not open: {why}')
            if now_s() > deadline_s:
                raise Unsteady(
                    f'The sound card "{self.card.name}" opens but does not keep time. '
                    "Try a larger audio.buffer_ms, or another device."
                )
            time.sleep(0.02)

    def _take(self, report: m.Report) -> None:
        """From the link's thread."""
        self._heard_s = now_s()
        if isinstance(report, m.Status):
            self._status = report
        elif isinstance(report, m.Settled | m.Ended):
            self._settled.append(report)
        elif isinstance(report, m.Begun) and (ticket := self._tickets.get(report.number)):
            ticket.has_begun = True


def open_card(
    settings: Settings,
    make_bank: BankMaker | None = None,
    choose: Callable[[Sequence[Card]], Card] | None = None,
    least_buffer_ms: float = 0.0,
    with_mask: bool = False,
) -> SoundCard:
    """Open `audio.device` with `audio.buffer_ms`, or else with the least buffer that keeps time."""
    make_bank = make_bank or partial(load_bank, settings)
    choose = choose or partial(find_card, settings.audio.device)
    buffers_ms = [ms for ms in BUFFERS_MS if ms >= least_buffer_ms]
    *smaller_ms, last_ms = [settings.audio.buffer_ms] if settings.audio.buffer_ms else buffers_ms
    for buffer_ms in smaller_ms:
        try:
            return SoundCard(settings, choose, make_bank, buffer_ms, with_mask)
        except Unsteady:
            continue
    return SoundCard(settings, choose, make_bank, last_ms, with_mask)
