"""One open sound card, in a process of its own. Once it is open, only `close` can wait."""

import logging
import math
import time
from collections.abc import Callable, Mapping, Sequence
from contextlib import ExitStack, closing
from functools import partial
from typing import Any

from closedloop.arrays import Floats
from closedloop.audio.bank import load_bank
from closedloop.audio.buffer import BufferPolicy, sizes_for
from closedloop.audio.cards import Card, find_card, hardware_name
from closedloop.audio.cue import Cue, Outcome
from closedloop.audio.mixer import Mask
from closedloop.audio.process import messages as m
from closedloop.audio.process.link import start_process
from closedloop.audio.tickets import Tickets
from closedloop.errors import UserError
from closedloop.formats.claims import Claims
from closedloop.settings import Settings
from closedloop.streams.lsl import now_s

log = logging.getLogger(__name__)

UNSTEADY = "The sound card dropped out or lost time"
CHANGING = "The sound's buffer is changing"
UNMASKED = "The masking noise is rising again"
_HANDOVER_S = 0.004  # from asking for the lead to the sound's place in the mixer
_SILENCE_S = 0.7
_OPENING_S = 5.0  # the silence allowed while a driver opens the card
_START_TIMEOUT_S = 15.0
_CLOSE_TIMEOUT_S = 3.0
_CLAIM_PATIENCE_S = 3.0  # a checklist holds a card for about a second
_MAX_STEP_S = 0.1  # a longer wait between polls is our own stall, and is not held against the card
_MAX_UNANSWERED = 16  # so few that they always fit in the pipe, and a write never waits

BankMaker = Callable[[int], Mapping[str, Floats]]
"""Takes the card's rate."""


class SoundCard:
    """It alone judges the card: it has stopped, or it keeps time, or it does not.

    `claims` are for a caller that keeps the card for longer than this object does.
    """

    def __init__(
        self,
        settings: Settings,
        choose: Callable[[Sequence[Card]], Card],
        make_bank: BankMaker,
        policy: BufferPolicy,
        make_mask: Callable[[int], Mask | None] = lambda rate_hz: None,
        claims: Claims | None = None,
    ) -> None:
        self.ceiling_db = settings.stimulus.max_level_db
        self.has_stopped = False
        self.mask_gain = 0.0
        self._ramp_s = settings.masking.ramp_s
        self._unmasked_until_s = -math.inf
        self._policy = policy
        self._tickets = Tickets()
        self._status = m.Status()
        self._moved_s: float = now_s()
        """When the driver was last known to ask for sound."""
        self._polled_s = self._moved_s
        self._silent_s = 0.0
        self._is_changing = False
        self._is_wanted = True
        self._is_in_train = False
        with ExitStack() as stack:
            claims = claims or stack.enter_context(closing(Claims()))
            self.process = stack.enter_context(closing(start_process(self._take)))
            cards = self.process.cards.outputs
            self.card = choose(cards)
            if not claims.take(hardware_name(self.card, cards), _CLAIM_PATIENCE_S):
                raise UserError(
                    f'The sound card "{self.card.name}" is in use by another night, whose sleeper '
                    "would hear this too. End that night, or choose another card."
                )
            self.bank = make_bank(self.card.rate_hz)
            self._open(settings, make_mask(self.card.rate_hz))
            self._stack = stack.pop_all()
        self.about: dict[str, Any] = {
            "name": self.card.full_name,
            "rate_hz": self.card.rate_hz,
            "buffer_ms": policy.buffer_ms,
            "lead_ms": round(1000 * self.lead_s(), 1),
        }

    @property
    def is_idle(self) -> bool:
        """Whether no sound plays or waits."""
        return not self._tickets

    def lead_s(self) -> float:
        return self._status.lead_s + _HANDOVER_S

    def fault(self) -> str | None:
        if self.has_stopped:
            return f'The sound card "{self.card.name}" has stopped'
        if not self._is_steady:
            return CHANGING if self._is_changing else UNSTEADY
        if self.mask_gain and now_s() < self._unmasked_until_s:
            return UNMASKED
        return None

    def expect(self, is_wanted: bool, is_in_train: bool) -> None:
        self._is_wanted = is_wanted
        self._is_in_train = is_in_train

    def play(self, cue: Cue) -> Callable[[], bool]:
        ticket = self._tickets.add(cue, len(self.bank[cue.sound]) / self.card.rate_hz)
        if self.fault():
            self._tickets.take(m.Settled(ticket.number, "late", cue.onset_s))
        else:
            self._send(m.Play(ticket.number, cue.onset_s, cue.sound, cue.gain))
        return lambda: ticket.has_begun

    def cancel(self) -> None:
        if not self.is_idle:
            self._send(m.Cancel())

    def set_mask(self, gain: float) -> None:
        self.mask_gain = gain
        self._send(m.SetMask(gain))

    def restore_mask(self, gain: float) -> None:
        """After a break in the noise, no sound plays until it is back at its level."""
        self.set_mask(gain)
        self._unmasked_until_s = now_s() + self._ramp_s if gain else -math.inf

    def poll(self) -> list[Outcome]:
        step_s = min(now_s() - self._polled_s, _MAX_STEP_S)
        self._silent_s = 0.0 if self._moved_s > self._polled_s else self._silent_s + step_s
        self._polled_s = now_s()
        patience_s = _SILENCE_S if self._is_open else _OPENING_S
        if self.process.has_ended or self._silent_s > patience_s:
            self._stop()
        if self.has_stopped:
            return self._tickets.last_outcomes(self._moved_s + self._status.lead_s)
        outcomes = self._tickets.outcomes()
        if self._is_open:
            self._mind_buffer(step_s)
        return outcomes

    def close(self) -> None:
        self.process.close(0.0 if self.has_stopped else _CLOSE_TIMEOUT_S)
        self.has_stopped = True
        self._stack.close()

    @property
    def _is_open(self) -> bool:
        status = self._status
        return status.buffer_s == self._policy.buffer_ms / 1000 and status.frames > 0

    @property
    def _is_steady(self) -> bool:
        return self._is_open and self._status.is_steady

    def _mind_buffer(self, step_s: float) -> None:
        has_had_time = self._status.frames > _OPENING_S * self.card.rate_hz
        if self._is_changing and (self._is_steady or has_had_time):
            self._is_changing = False
            self.restore_mask(self.mask_gain)
        self._policy.note(step_s, self._is_steady, self._is_wanted)
        if self.is_idle and not self._is_in_train and self._policy.change():
            log.info("The sound's buffer changes to %g ms.", self._policy.buffer_ms)
            self._is_changing = True
            self._send(m.Resize(self._policy.buffer_ms / 1000))

    def _send(self, request: m.Request) -> None:
        if self.process.sent - self._status.requests > _MAX_UNANSWERED:
            self._stop()
        if not self.has_stopped:
            self.process.send(request)

    def _stop(self) -> None:
        """End the process now, so that nothing more can sound."""
        self.has_stopped = True
        self.process.kill()

    def _open(self, settings: Settings, mask: Mask | None) -> None:
        self._send(
            m.Open(
                card=self.card,
                bank=self.bank,
                mask=mask,
                ceiling_db=self.ceiling_db,
                buffer_s=self._policy.buffer_ms / 1000,
                extra_latency_s=settings.audio.extra_latency_ms / 1000,
            )
        )
        deadline_s = now_s() + _START_TIMEOUT_S
        while not self._is_steady:
            if self.process.has_ended:
                why = self.process.last_words()
                raise UserError(f'The sound card "{self.card.full_name}" does not open: {why}')
            if self.has_stopped or now_s() > deadline_s:
                raise UserError(
                    f'The sound card "{self.card.name}" opens but does not keep time. '
                    "Try a larger audio.buffer_ms, or another device."
                )
            time.sleep(0.02)
            self.poll()

    def _take(self, report: m.Report) -> None:
        """From the link's thread."""
        if not isinstance(report, m.Status):
            self._tickets.take(report)
            return
        if report.frames != self._status.frames:
            self._moved_s = now_s()
        self._status = report


def open_card(
    settings: Settings,
    make_bank: BankMaker | None = None,
    choose: Callable[[Sequence[Card]], Card] | None = None,
) -> SoundCard:
    """Open `audio.device` before a night: as the night would, or for test sounds of `make_bank`."""
    sizes_ms = sizes_for(settings)
    if make_bank:  # nothing hangs on a test sound's delay, but a drop-out would spoil it
        sizes_ms = sizes_ms[-1:]
    return SoundCard(
        settings,
        choose or partial(find_card, settings.audio.device),
        make_bank or partial(load_bank, settings),
        BufferPolicy(sizes_ms),
    )
