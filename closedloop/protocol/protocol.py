"""Turn a detector's aims into trials. The engine asks only while the gate is open."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field

from closedloop.conditions import TRIAL_TYPES
from closedloop.detectors.base import Aim, Wish
from closedloop.protocol.blocks import Blocks, Slot
from closedloop.protocol.deck import Deck
from closedloop.protocol.level import LevelControl
from closedloop.protocol.schedule import Schedule
from closedloop.protocol.train import Train
from closedloop.protocol.trial import Catalogue, Delivery, Trial
from closedloop.settings import MAX_SOUND_MS, Settings, TrialSettings

# Whatever a detector asks for, sounds never overlap and are never planned far ahead.
MIN_INTERVAL_S = MAX_SOUND_MS / 1000
MAX_AHEAD_S = 3.0
TIMED_AHEAD_S = 0.3  # a timed train's next sound is planned this early, to ride out long chunks
_ROUNDING_S = 1e-9


@dataclass(frozen=True)
class Moment:
    """The tick on which a decision is made."""

    newest_s: float
    earliest_s: float
    stage: str


@dataclass(frozen=True, kw_only=True)
class Progress:
    """What the earlier parts of a resumed night did. Times are on this part's axis."""

    begun: Sequence[Trial] = field(default_factory=tuple)
    last_block: int = 0
    sleep_s: int = 0
    level_limit_db: float | None = None
    rest_until_s: float = -math.inf


class TrialProtocol:
    """Lasts the whole night, also when the stream changes and the engine is replaced.

    A trial counts from when it is made, and is taken back if it turns out cancelled or late.
    `on` and `off` trials have decks of their own, so that each is balanced by itself.
    """

    def __init__(self, settings: Settings, catalogue: Catalogue) -> None:
        self.level = LevelControl(settings, _reach_db(settings, catalogue))
        self.schedule = Schedule(settings.schedule)
        self.blocks = Blocks(settings.protocol)
        self._settings = settings.protocol
        self._durations_s = catalogue.durations_s
        self._loudest_db = catalogue.loudest_db
        self._kinds = {kind.name: kind for kind in settings.protocol.kinds}
        seed = settings.protocol.seed
        weights = {name: kind.weight for name, kind in self._kinds.items()}
        self._kind_decks = {t: Deck(weights, f"{seed}/{t}") for t in TRIAL_TYPES}
        self._sound_decks = {
            (t, kind): Deck(dict.fromkeys(names, 1), f"{seed}/{t}/{kind}")
            for kind, names in catalogue.sounds.items()
            for t in TRIAL_TYPES
        }
        self._train: Train | None = None
        self._last: Trial | None = None

    @property
    def is_in_train(self) -> bool:
        return self._train is not None

    def describe(self, time_s: float) -> str:
        """Say how far the night has come."""
        slot = self.blocks.peek()
        block = [f"block {slot.block} ({slot.type})"] if self._settings.off else []
        return " · ".join((*block, *self.schedule.progress(time_s)))

    def resume(self, progress: Progress) -> None:
        for trial in progress.begun:
            self._count(trial)
        self.blocks.go_on_after(progress.last_block)
        self.schedule.sleep_s = progress.sleep_s
        self.level.rest_until_s = progress.rest_until_s
        if progress.level_limit_db is not None:
            self.level.limit_db = min(progress.level_limit_db, self.level.ceiling_db)

    def wish(self) -> Wish:
        """Tell the detector what is waited for. A kind keeps its turn until its phase comes."""
        if self._train is None:
            return Wish(self._next_kind().target_phase)
        return Wish(self._train.kind.target_phase, is_following=not self._train.is_timed)

    def trials(self, aims: list[Aim], moment: Moment) -> list[Trial]:
        """Answer the aims of one tick. During a train, call it on every tick."""
        if self._train and (moment.earliest_s > self._train.latest_s or self.blocks.has_run_out):
            ended = self._train
            self.end_train()
            if ended.kind.target_phase != self._next_kind().target_phase:
                return []  # these aims were made for the train's phase
        if self._train and self._train.is_timed:
            return self._timed(self._train, moment)
        trials: list[Trial] = []
        for aim in aims:
            if not self._is_playable(aim.onset_s, moment.earliest_s):
                continue
            if aim.follows:
                trials += self._second_click(trials, aim.onset_s, moment)
            elif self._train and aim.onset_s <= self._train.latest_s:
                trials += self._add(self._train, self.blocks.repeat(), aim.onset_s, moment)
            else:
                trials += self._begin_train(aim.onset_s, moment)
        return trials

    def end_train(self) -> None:
        self._train = None

    def settle(self, delivery: Delivery) -> None:
        """Hear what became of a trial."""
        trial = delivery.trial
        self.level.settle(delivery)
        if delivery.status not in ("late", "cancelled"):
            return
        if trial.rank == 1:
            self._kind_decks[trial.type].give_back(trial.kind)
        self._sound_decks[trial.type, trial.kind].give_back(trial.sound)
        self.schedule.forget_trial(trial)

    def _is_playable(self, onset_s: float, earliest_s: float) -> bool:
        soonest_s = earliest_s
        if last := self._last:
            soonest_s = max(soonest_s, last.onset_s + max(MIN_INTERVAL_S, last.duration_s))
        return soonest_s - _ROUNDING_S <= onset_s <= earliest_s + MAX_AHEAD_S

    def _next_kind(self) -> TrialSettings:
        return self._kinds[self._kind_decks[self.blocks.peek().type].peek()]

    def _begin_train(self, onset_s: float, moment: Moment) -> list[Trial]:
        kind = self._next_kind()
        if self._train and self._train.kind.target_phase != kind.target_phase:
            self.end_train()
            return []  # this wave was found for the train's phase
        last = self._last
        if last and onset_s < last.onset_s + last.duration_s + self._settings.pause_s - _ROUNDING_S:
            return []
        self._train = Train(self._settings, kind)
        return self._add(self._train, self.blocks.begin_train(), onset_s, moment)

    def _timed(self, train: Train, moment: Moment) -> list[Trial]:
        trials: list[Trial] = []
        while self._train and train.latest_s < moment.earliest_s + TIMED_AHEAD_S:
            trials += self._add(train, self.blocks.repeat(), train.latest_s, moment)
        return trials

    def _second_click(self, firsts: list[Trial], onset_s: float, moment: Moment) -> list[Trial]:
        """It never comes without its first."""
        if not firsts:
            return []
        pair = self._train or Train(self._settings, self._kinds[firsts[-1].kind], firsts[-1].rank)
        return self._add(pair, self.blocks.repeat(), onset_s, moment)

    def _add(self, train: Train, slot: Slot, onset_s: float, moment: Moment) -> list[Trial]:
        """Every trial is made here."""
        sound = self._sound_decks[slot.type, train.kind.name].peek()
        if not self.schedule.allows(onset_s + self._durations_s[sound]):
            self.end_train()
            return []
        train.sounds += 1
        train.last_onset_s = onset_s
        if train.is_complete:
            self.end_train()
        self._last = Trial(
            onset_s=onset_s,
            newest_s=moment.newest_s,
            stage=moment.stage,
            type=slot.type,
            block=slot.block,
            position=slot.position,
            kind=train.kind.name,
            rank=train.sounds,
            sound=sound,
            duration_s=self._durations_s[sound],
            level_db=self.level.of_sound(train.kind.level_offset_db, self._loudest_db[sound]),
        )
        self._count(self._last)
        self.level.note_trial(self._last)
        return [self._last]

    def _count(self, trial: Trial) -> None:
        self.schedule.note_trial(trial)
        if trial.rank == 1:
            self._kind_decks[trial.type].use(trial.kind)
        if deck := self._sound_decks.get((trial.type, trial.kind)):
            deck.use(trial.sound)


def _reach_db(settings: Settings, catalogue: Catalogue) -> float:
    """Return the level at which the ceiling holds back the last of the sounds."""
    levels_db = {
        catalogue.loudest_db[sound] - kind.level_offset_db
        for kind in settings.protocol.kinds
        for sound in catalogue.sounds[kind.name]
    }
    return max(levels_db - {-math.inf}, default=math.inf)
