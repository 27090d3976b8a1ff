"""Power over whole blocks, and over all N2 and N3."""

import itertools
import math

import numpy as np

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
    powers = readout.segment_powers
    middles_s = SEGMENT_S * (np.arange(len(powers["slow_wave"])) + 0.5)
    flaws = flaws_within(readout.flaws, middles_s - SEGMENT_S / 2, middles_s + SEGMENT_S / 2)
    is_clean = flaws == CLEAN
    codes = np.append(codes_by_second, -1)[np.minimum(middles_s.astype(int), len(codes_by_second))]
    found = {"nrem_slow_wave_power_db": powers["slow_wave"][is_clean & np.isin(codes, NREM)]}
    is_fit = is_clean & np.isin(codes, target_codes(session)) & _is_open(session, middles_s)
    for trial_type in TRIAL_TYPES:
        is_own = is_fit & _is_in_block(session, trial_type, middles_s)
        found |= {f"{trial_type}_block_{band}_power_db": powers[band][is_own] for band in powers}
    return found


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


def mean_power_db(powers: Floats) -> float:
    return 10 * math.log10(powers.mean()) if len(powers) and powers.mean() > 0 else math.nan
