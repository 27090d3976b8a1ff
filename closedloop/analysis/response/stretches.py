"""Power over whole blocks, and over all N2 and N3."""

import itertools
import math

import numpy as np

from closedloop.analysis.estimate import mean_of
from closedloop.analysis.response import sweeps
from closedloop.analysis.response.artefacts import CLEAN, flaws_within
from closedloop.analysis.response.readout import Readout
from closedloop.analysis.signal_pass import SEGMENT_S
from closedloop.arrays import Bools, Floats, Ints
from closedloop.conditions import TRIAL_TYPES
from closedloop.formats.session.reader import Session
from closedloop.stages import stage_code

NREM = (stage_code("N2"), stage_code("N3"))


def stretch_powers(session: Session, readout: Readout, codes_by_second: Ints) -> dict[str, Floats]:
    """Return the power in µV² of each clean segment that a measure is taken over."""
    count = len(readout.segment_powers)
    is_clean = clean_segments(readout.flaws, count)
    powers = np.where(is_clean[:, None], readout.segment_powers, np.nan)
    found = {"nrem_slow_wave_power_db": in_nrem(powers[:, 0], codes_by_second)}
    is_fit = is_clean & np.isin(_codes(codes_by_second, count), target_codes(session))
    is_fit &= _is_open(session, _middles_s(count))
    for trial_type in TRIAL_TYPES:
        own = powers[is_fit & _is_in_block(session, trial_type, _middles_s(count))]
        for band, column in zip(sweeps.BANDS_HZ, own.T, strict=True):
            found[f"{trial_type}_block_{band}_power_db"] = column
    return found


def clean_segments(flaws: Ints, count: int) -> Bools:
    starts_s = SEGMENT_S * np.arange(count, dtype=float)
    return np.asarray(flaws_within(flaws, starts_s, starts_s + SEGMENT_S) == CLEAN)


def in_nrem(powers: Floats, codes_by_second: Ints) -> Floats:
    return powers[np.isfinite(powers) & np.isin(_codes(codes_by_second, len(powers)), NREM)]


def _middles_s(count: int) -> Floats:
    return SEGMENT_S * (np.arange(count) + 0.5)


def _codes(codes_by_second: Ints, count: int) -> Ints:
    return np.append(codes_by_second, -1).take(_middles_s(count).astype(int), mode="clip")


def target_codes(session: Session) -> list[int]:
    """Return N2, N3 and any other stage that the night aimed at."""
    return [*NREM, *map(stage_code, session.settings.gate.stages)]


def _is_open(session: Session, times_s: Floats) -> Bools:
    """A block goes on where it left off, so it may span any length of closed gate."""
    changes = session.rows("gate")
    is_open = np.array([False, *(row["status"] == "open" for row in changes)])
    return is_open[np.searchsorted([float(row["onset"]) for row in changes], times_s, "right")]


def _is_in_block(session: Session, trial_type: str, times_s: Floats) -> Bools:
    types = np.full(len(times_s), "", dtype=object)
    for (own_type, _), run in itertools.groupby(session.trials, lambda t: (t.type, t.block)):
        onsets_s = [trial.onset_s for trial in run]
        types[(times_s >= onsets_s[0]) & (times_s < onsets_s[-1] + sweeps.POWER_S[1])] = own_type
    return np.asarray(types == trial_type)


def stretch_mean(measure: str, values: Floats) -> float:
    """Power is averaged before it is put in dB."""
    mean = mean_of(measure, values)
    if "_power_db" not in measure:
        return mean
    return 10 * math.log10(mean) if mean > 0 else math.nan
