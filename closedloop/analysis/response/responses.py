"""Each target's response, where it can be told from those of its neighbours."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from closedloop.analysis.response import sweeps
from closedloop.analysis.response.artefacts import CLEAN, alarm_onsets_s, flaws_within
from closedloop.analysis.response.readout import Readout
from closedloop.arrays import Bools, Floats
from closedloop.formats.session.reader import Session
from closedloop.protocol.trial import Trial

QUIET_BEFORE_S = 2.5
AROUSAL_WITHIN_S = 3.0
EEG_MEASURES = ("evoked_uv", "slow_wave_power_db", "spindle_power_db")
MEASURES = (*EEG_MEASURES, "aroused_percent")
PHASE_BINS = 8


@dataclass(frozen=True)
class Responses:
    """Each array has a row for each trial. A value that is not used is NaN."""

    trials: Sequence[Trial]
    phases_deg: Floats
    sweeps_uv: Floats
    is_used: Bools
    """Whether it is clean, and follows no other target closely."""
    is_rejected: Bools
    values: dict[str, Floats]

    def where(self, **wanted: str) -> Bools:
        """Choose trials by their fields, such as `type="on"`."""
        matches = [all(getattr(t, key) == v for key, v in wanted.items()) for t in self.trials]
        return np.array(matches, dtype=bool)

    def of(self, measure: str, **wanted: str) -> Floats:
        values = self.values[measure][self.where(**wanted)]
        return values[np.isfinite(values)]

    def mean(self, measure: str, **wanted: str) -> float:
        values = self.of(measure, **wanted)
        return float(values.mean()) if len(values) else math.nan

    def used_sweeps_uv(self, **wanted: str) -> Floats:
        return self.sweeps_uv[self.is_used & self.where(**wanted)]

    def by_phase(self, trial_type: str) -> list[Floats]:
        """Return the evoked waves in each of `PHASE_BINS`, the first of which is around 0°."""
        evoked_uv = self.values["evoked_uv"]
        is_own = self.where(type=trial_type) & np.isfinite(evoked_uv + self.phases_deg)
        bins = np.round(self.phases_deg[is_own] / 360 * PHASE_BINS) % PHASE_BINS
        return [evoked_uv[is_own][bins == number] for number in range(PHASE_BINS)]

    @classmethod
    def joined(cls, parts: Sequence["Responses"]) -> "Responses":
        return cls(
            trials=[trial for part in parts for trial in part.trials],
            phases_deg=np.concatenate([part.phases_deg for part in parts]),
            sweeps_uv=np.concatenate([part.sweeps_uv for part in parts]),
            is_used=np.concatenate([part.is_used for part in parts]),
            is_rejected=np.concatenate([part.is_rejected for part in parts]),
            values={
                name: np.concatenate([part.values[name] for part in parts]) for name in MEASURES
            },
        )


def responses_of(session: Session, readout: Readout) -> Responses:
    """A target soon after another may be on the wave that a sound evoked, so it is left out."""
    trials = session.trials
    onsets_s = np.array([trial.onset_s for trial in trials])
    is_first = np.array([trial.rank == 1 for trial in trials], dtype=bool)
    begun_s = np.array([trial.onset_s for trial in session.begun])
    before_s = np.append(-np.inf, begun_s)[np.searchsorted(begun_s, onsets_s)]
    is_apart = is_first & (onsets_s - before_s >= QUIET_BEFORE_S)
    flaws = flaws_within(readout.flaws, onsets_s + sweeps.TIMES_S[0], onsets_s + sweeps.TIMES_S[-1])
    is_clean = flaws == CLEAN
    is_used = is_apart & is_clean & np.isfinite(readout.sweeps_uv).all(axis=1)
    values = {name: np.full(len(trials), np.nan) for name in EEG_MEASURES}
    used_uv = readout.sweeps_uv[is_used].astype(float)
    values["evoked_uv"][is_used] = sweeps.response_uv(used_uv)
    for band in sweeps.BANDS_HZ:
        values[f"{band}_power_db"][is_used] = sweeps.power_db(used_uv, band)
    if session.settings.protocol.train == 1 and not session.settings.detector.second_click:
        # The next sound's spindle would be counted as this one's.
        sounds_s = np.array([trial.onset_s for trial in session.begun if trial.type == "on"])
        values["spindle_power_db"][_wait_s(onsets_s, sounds_s) < sweeps.POWER_S[1] - 0.5] = np.nan
    arousals_s = alarm_onsets_s(session, "arousal", "movement")
    values["aroused_percent"] = 100.0 * (_wait_s(onsets_s, arousals_s) <= AROUSAL_WITHIN_S)
    return Responses(
        trials, readout.phases_deg, readout.sweeps_uv, is_used, is_apart & ~is_used, values
    )


def _wait_s(onsets_s: Floats, events_s: Floats) -> Floats:
    """Return how long after each onset the next event comes."""
    following = np.searchsorted(events_s, onsets_s, side="right")
    return np.append(events_s, np.inf)[following] - onsets_s
