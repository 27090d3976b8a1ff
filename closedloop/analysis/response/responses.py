"""Each target's response, and whether it can be told from those of its neighbours."""

import itertools
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from closedloop.analysis.estimate import Estimate, as_linear, is_scattered, less, mean_of
from closedloop.analysis.response import sweeps
from closedloop.analysis.response.artefacts import CLEAN, FLAWS, alarm_onsets_s
from closedloop.analysis.response.readout import Readout
from closedloop.arrays import Bools, Floats, Ints
from closedloop.conditions import TRIAL_TYPES
from closedloop.formats.session.reader import Session
from closedloop.measures import AROUSED, OF_SWEEP, REJECTED
from closedloop.protocol.trial import Trial

QUIET_BEFORE_S = 2.5
AROUSAL_WITHIN_S = 3.0
PHASE_BINS = 8
IN_TRAIN = "later in a train"
TOO_SOON = "too soon after another"
_FIELDS = ("type", "kind", "sound", "rank")

Wanted = str | int
"""The value that a field of a `Trial` must have."""


@dataclass(frozen=True)
class Responses:
    """Each array has a row for each trial. A value that could not be measured is NaN."""

    trials: Sequence[Trial]
    phases_deg: Floats
    sweeps_uv: Floats
    flaws: Ints
    is_apart: Bools
    """Whether it follows no other target closely, on whose evoked wave it might sit."""
    is_control: Bools
    values: dict[str, Floats]

    @property
    def is_used(self) -> Bools:
        return self.is_apart & (self.flaws == CLEAN)

    @property
    def is_rejected(self) -> Bools:
        return self.is_apart & (self.flaws != CLEAN)

    @property
    def why_unused(self) -> list[str]:
        return [
            FLAWS[flaw] if is_apart else IN_TRAIN if trial.rank > 1 else TOO_SOON
            for trial, flaw, is_apart in zip(self.trials, self.flaws, self.is_apart, strict=True)
        ]

    @property
    def controls(self) -> list[str]:
        """The kinds, and the silent sounds, that no pooled figure holds."""
        own = itertools.compress(self.trials, self.is_control)
        return sorted({trial.sound if trial.is_silent else trial.kind for trial in own})

    def where(self, **wanted: Wanted) -> Bools:
        """Choose trials by their fields, such as `type="on"`. A control comes only by its name."""
        chosen = np.ones(len(self.trials), dtype=bool)
        for field, value in wanted.items():
            chosen &= self._fields[field] == value
        cues = chosen & ~self.is_control
        is_named = "kind" in wanted or "sound" in wanted
        return chosen if is_named and not cues.any() else cues

    def of(self, measure: str, **wanted: Wanted) -> Floats:
        """A sweep that follows another counts only when its place in a train is asked for."""
        chosen = self.where(**wanted)
        if measure != AROUSED and wanted.get("rank", 1) == 1:
            chosen &= self.is_apart
        values = self.values[measure][chosen] if measure in self.values else np.empty(0)
        return values[np.isfinite(values)]

    def mean(self, measure: str, **wanted: Wanted) -> float:
        return mean_of(measure, self.of(measure, **wanted))

    def on_less_off(self, measure: str, **wanted: Wanted) -> Estimate:
        on, off = (self.of(measure, type=trial_type, **wanted) for trial_type in TRIAL_TYPES)
        on_mean, off_mean = mean_of(measure, on), mean_of(measure, off)
        if is_scattered(measure, on) or is_scattered(measure, off):
            return Estimate(less(measure, on_mean, off_mean), count=min(len(on), len(off)))
        turn = on_mean - off_mean - less(measure, on_mean, off_mean)  # 0, but between angles
        return Estimate.of_difference(as_linear(measure, on), as_linear(measure, off) + turn)

    def used_sweeps_uv(self, **wanted: Wanted) -> Floats:
        return self.sweeps_uv[self.is_used & self.where(**wanted)].astype(float)

    def by_phase(self, trial_type: str) -> list[Floats]:
        """Return the evoked waves in each of `PHASE_BINS`, the first of which is around 0°."""
        is_own = self.where(type=trial_type) & self.is_used & np.isfinite(self.phases_deg)
        bins = np.round(self.phases_deg[is_own] / 360 * PHASE_BINS) % PHASE_BINS
        return [self.values["evoked_uv"][is_own][bins == number] for number in range(PHASE_BINS)]

    @cached_property
    def _fields(self) -> dict[str, np.ndarray]:
        return {f: np.array([getattr(t, f) for t in self.trials], dtype=object) for f in _FIELDS}

    @classmethod
    def joined(cls, parts: Sequence["Responses"]) -> "Responses":
        if len(parts) == 1:
            return parts[0]
        arrays = ("phases_deg", "sweeps_uv", "flaws", "is_apart", "is_control")
        return cls(
            trials=[trial for part in parts for trial in part.trials],
            **{name: np.concatenate([getattr(part, name) for part in parts]) for name in arrays},
            values={
                name: np.concatenate(
                    [part.values.get(name, np.full(len(part.trials), np.nan)) for part in parts]
                )
                for name in dict.fromkeys(name for part in parts for name in part.values)
            },
        )


def responses_of(session: Session, readout: Readout, others: Mapping[str, Floats]) -> Responses:
    """`others` are measures from elsewhere, with a value for each trial."""
    trials = session.trials
    onsets_s = np.array([trial.onset_s for trial in trials])
    is_first = np.array([trial.rank == 1 for trial in trials], dtype=bool)
    begun_s = np.array([trial.onset_s for trial in session.begun])
    before_s = np.append(-np.inf, begun_s)[np.searchsorted(begun_s, onsets_s)]
    is_apart = is_first & (onsets_s - before_s >= QUIET_BEFORE_S)
    flaws = sweeps.flaws_of(readout.flaws, onsets_s)
    flaws[~np.isfinite(readout.sweeps_uv).all(axis=1)] = FLAWS.index("gap")
    own = np.where((flaws == CLEAN)[:, None], sweeps.measures(readout.sweeps_uv), np.nan)
    values = {**dict(zip(OF_SWEEP, own.T, strict=True)), **others}
    if are_single(session):
        # The next sound's spindle would be counted as this one's.
        sounds_s = np.array([trial.onset_s for trial in session.begun if trial.type == "on"])
        is_crowded = _wait_s(onsets_s, sounds_s) < sweeps.POWER_S[1] - 0.5
        for name in [name for name in values if name.startswith("spindle")]:
            values[name] = np.where(is_crowded, np.nan, values[name])
    arousals_s = alarm_onsets_s(session, "arousal", "movement")
    values[AROUSED] = 100.0 * (_wait_s(onsets_s, arousals_s) <= AROUSAL_WITHIN_S)
    values[REJECTED] = 100.0 * (flaws != CLEAN)
    return Responses(
        trials, readout.phases_deg, readout.sweeps_uv, flaws, is_apart, _controls(session), values
    )


def are_single(session: Session) -> bool:
    """Tell whether its sounds come one at a time."""
    return session.settings.protocol.train == 1 and not session.settings.detector.second_click


def _controls(session: Session) -> Bools:
    """Tell which trials are silent, or of a kind named as a control, in a night with others."""
    names = [kind.name for kind in session.settings.protocol.kinds]
    has_cues = not all("control" in name.lower() for name in names)
    has_sounds = not all(trial.is_silent for trial in session.trials)
    found = [
        (has_cues and "control" in trial.kind.lower()) or (has_sounds and trial.is_silent)
        for trial in session.trials
    ]
    return np.array(found, dtype=bool)


def _wait_s(onsets_s: Floats, events_s: Floats) -> Floats:
    """Return how long after each onset the next event comes."""
    following = np.searchsorted(events_s, onsets_s, side="right")
    return np.append(events_s, np.inf)[following] - onsets_s
