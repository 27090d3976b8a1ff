"""Keep one named sound card open, and ours alone, all night."""

import logging
import threading
from collections.abc import Callable, Sequence
from functools import cache, partial

from closedloop.audio.bank import load_bank
from closedloop.audio.buffer import BufferPolicy, sizes_for
from closedloop.audio.cards import Card, find_card, same_card
from closedloop.audio.cue import Cue, Outcome
from closedloop.audio.sound_card import SoundCard
from closedloop.audio.sounds import masking_noise
from closedloop.errors import UserError
from closedloop.formats.claims import Claims
from closedloop.settings import Settings

log = logging.getLogger(__name__)

RETRY_S = 1.0


class ReopeningCard:
    """A `Player`. A card that stops stays in its place until another thread has opened it anew."""

    def __init__(self, settings: Settings) -> None:
        self._claims = Claims()
        self._open = partial(
            SoundCard,
            settings,
            make_bank=cache(partial(load_bank, settings)),
            policy=BufferPolicy(sizes_for(settings)),
            make_mask=cache(partial(masking_noise, settings.masking)),
            claims=self._claims,
        )
        try:
            self._card = self._open(partial(find_card, settings.audio.device))
        except BaseException:
            self._claims.close()
            raise
        self.about = self._card.about
        self.wanted = self._card.card
        self.bank = self._card.bank
        self._cards_before = self._card.process.cards.outputs
        self._fresh: SoundCard | None = None
        self._closing = threading.Event()
        self._thread: threading.Thread | None = None

    def lead_s(self) -> float:
        return self._card.lead_s()

    def fault(self) -> str | None:
        return self._card.fault()

    def expect(self, is_wanted: bool, is_in_train: bool) -> None:
        self._card.expect(is_wanted, is_in_train)

    def play(self, cue: Cue) -> Callable[[], bool]:
        return self._card.play(cue)

    def cancel(self) -> None:
        self._card.cancel()

    def set_mask(self, gain: float) -> None:
        self._card.set_mask(gain)

    def poll(self) -> list[Outcome]:
        outcomes = self._card.poll()
        if self._closing.is_set():
            return outcomes
        if fresh := self._fresh:
            fresh.restore_mask(self._card.mask_gain)
            self._card = fresh
            self._fresh = None
            self._thread = None
        elif self._card.has_stopped and self._thread is None:
            self._thread = threading.Thread(target=self._reopen, name="reopening", daemon=True)
            self._thread.start()
        return outcomes

    def close(self) -> None:
        self._closing.set()
        if self._thread:
            self._thread.join(timeout=3.0)
        (self._fresh or self._card).close()
        self._claims.close()

    def _reopen(self) -> None:
        self._card.close()
        while not self._closing.is_set():
            try:
                self._fresh = fresh = self._open(self._find_again)
            except Exception as error:
                log.debug("The sound card does not open yet: %s", error)
                self._closing.wait(RETRY_S)
                continue
            if self._closing.is_set():
                fresh.close()
            break
        if self._closing.is_set():
            self._claims.close()

    def _find_again(self, cards: Sequence[Card]) -> Card:
        if found := same_card(self.wanted, self._cards_before, cards):
            return found
        raise UserError(f'"{self.wanted.full_name}" is not there.')
