"""Keep one named sound card open all night, whatever happens to it."""

import logging
import threading
from collections import deque
from collections.abc import Callable, Sequence
from functools import cache, partial

from closedloop.audio.bank import load_bank
from closedloop.audio.cards import Card, same_card
from closedloop.audio.cue import Cue, Outcome
from closedloop.audio.sound_card import BUFFERS_MS, UNSTEADY, SoundCard, open_card
from closedloop.errors import UserError
from closedloop.settings import Settings
from closedloop.streams.lsl import now_s

log = logging.getLogger(__name__)

RETRY_S = 1.0
DROPOUTS_WITHIN_S = 600.0
# A few drop-outs this close together are as likely one stall, which no buffer would cover.
ONE_STALL_S = 3.0
MAX_DROPOUTS_IN_ONE_STALL = 3
START_UP_S = 20.0  # while the night's other processes load, drop-outs say nothing of the night


class ReopeningCard:
    """A `Player`. A card that stops, or needs a larger buffer, is opened anew on another thread."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._make_bank = cache(partial(load_bank, settings))
        first = open_card(settings, self._make_bank, with_mask=True)
        self.about = first.about
        self.wanted = first.card
        self.bank = first.bank
        self._cards_before = first.process.cards.outputs
        self._card: SoundCard | None = first
        self._why_closed = ""
        self._began_s: float = now_s()
        self._dropouts = 0
        self._dropouts_s: deque[float] = deque()
        self._dropped: list[Outcome] = []
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def lead_s(self) -> float:
        card = self._card
        return card.lead_s() if card else 0.0

    def fault(self) -> str | None:
        card = self._card
        return card.fault() if card else self._why_closed

    def play(self, cue: Cue) -> Callable[[], bool]:
        if card := self._card:
            return card.play(cue)
        self._dropped.append(Outcome(cue, "cancelled", cue.onset_s))
        return lambda: False

    def cancel(self) -> None:
        if card := self._card:
            card.cancel()

    def poll(self) -> list[Outcome]:
        outcomes = self._dropped
        self._dropped = []
        if (card := self._card) is None:
            return outcomes
        if not self._closing.is_set():
            if card.has_stopped:
                self._replace(card, card.buffer_ms)
            elif larger_ms := self._larger_buffer_ms(card):
                log.info("After drop-outs, the sound's buffer grows to %g ms.", larger_ms)
                self._replace(card, larger_ms)
        return outcomes + card.poll()

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(timeout=3.0)
        if card := self._card:
            card.close()

    def _larger_buffer_ms(self, card: SoundCard) -> float | None:
        if card.dropouts == self._dropouts or self._settings.audio.buffer_ms:
            return None
        self._dropouts = card.dropouts
        if now_s() - self._began_s < START_UP_S:
            return None
        times_s = self._dropouts_s
        times_s.append(now_s())
        while times_s[-1] - times_s[0] > DROPOUTS_WITHIN_S:
            times_s.popleft()
        if times_s[-1] - times_s[0] < ONE_STALL_S and len(times_s) <= MAX_DROPOUTS_IN_ONE_STALL:
            return None
        return next((ms for ms in BUFFERS_MS if ms > card.buffer_ms), None)

    def _replace(self, card: SoundCard, buffer_ms: float) -> None:
        self._why_closed = card.fault() or UNSTEADY
        card.abandon()
        self._card = None
        self._dropouts = 0
        self._dropouts_s.clear()
        self._thread = threading.Thread(target=self._reopen, args=(card, buffer_ms), daemon=True)
        self._thread.start()

    def _reopen(self, stopped: SoundCard, buffer_ms: float) -> None:
        stopped.close()
        while not self._closing.is_set():
            try:
                card = open_card(
                    self._settings, self._make_bank, self._find_again, buffer_ms, with_mask=True
                )
            except Exception as error:
                log.debug("The sound card does not open yet: %s", error)
                self._closing.wait(RETRY_S)
                continue
            self._card = card
            if self._closing.is_set():
                card.close()
            return

    def _find_again(self, cards: Sequence[Card]) -> Card:
        if found := same_card(self.wanted, self._cards_before, cards):
            return found
        raise UserError(f'"{self.wanted.full_name}" is not there.')
