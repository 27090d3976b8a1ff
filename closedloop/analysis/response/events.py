"""Slow oscillations and spindles, as YASA finds them on the phase channel."""

from dataclasses import dataclass
from types import ModuleType

import numpy as np

from closedloop.analysis import extra
from closedloop.analysis.response import sweeps
from closedloop.analysis.response.artefacts import max_peak_uv
from closedloop.analysis.response.readout import whole_signal_uv
from closedloop.arrays import Bools, Floats
from closedloop.formats.session.reader import Session
from closedloop.settings import PEAK_DEG

MIN_SEARCHED_S = 300  # a spindle's threshold is set from the time that is searched
MIN_TROUGH_UV, MIN_PEAK_UV, MIN_SWING_UV = 40, 10, 75  # YASA's own
BROAD_HZ = (4.5, 30.0)
"""What a spindle must stand out from. With YASA's 1 Hz, a slow wave hides the spindle on it."""
_OF_OSCILLATION = ("oscillation_uv", "coupled_percent", "coupling_ndpac", "coupling_phase_deg")


@dataclass(frozen=True)
class Events:
    is_searched: Bools
    """For each second."""
    troughs_s: Floats
    oscillations: Floats
    """A row for each trough, with each of `_OF_OSCILLATION`."""
    spindles_s: Floats
    spindles_uv: Floats

    def over(self, is_wanted: Bools) -> dict[str, Floats]:
        """Return each measure's values in these seconds: one a second, or one an event."""
        is_own = self.is_searched & is_wanted
        oscillations = self.oscillations[is_own[self.troughs_s.astype(int)]]

        def per_min(times_s: Floats) -> Floats:
            return 60.0 * np.bincount(times_s.astype(int), minlength=len(is_own))[is_own]

        found = {
            "oscillations_per_min": per_min(self.troughs_s),
            "spindles_per_min": per_min(self.spindles_s),
            "spindle_uv": self.spindles_uv[is_own[self.spindles_s.astype(int)]],
            **dict(zip(_OF_OSCILLATION, oscillations.T, strict=True)),
        }
        return {name: values[np.isfinite(values)] for name, values in found.items()}

    def after(self, onsets_s: Floats) -> dict[str, Floats]:
        """Return for each onset the events' rate in the next 3 s, and the first one's measures."""
        oscillations_per_min, oscillation = _following(onsets_s, self.troughs_s, self.oscillations)
        spindles_per_min, spindle = _following(onsets_s, self.spindles_s, self.spindles_uv[:, None])
        found = {
            "oscillations_per_min": oscillations_per_min,
            "spindles_per_min": spindles_per_min,
            "spindle_uv": spindle[:, 0],
            **dict(zip(_OF_OSCILLATION, oscillation.T, strict=True)),
        }
        seconds = (onsets_s[:, None] + np.arange(sweeps.POWER_S[1] + 1)).astype(int)
        is_seen = self.is_searched.take(seconds, mode="clip").all(axis=1)
        return {name: np.where(is_seen, values, np.nan) for name, values in found.items()}


def _following(onsets_s: Floats, times_s: Floats, rows: Floats) -> tuple[Floats, Floats]:
    first, last = (np.searchsorted(times_s, onsets_s + after_s) for after_s in sweeps.POWER_S)
    padded = np.vstack((rows, np.full(rows.shape[1], np.nan)))
    return (last - first) * 60 / sweeps.POWER_S[1], padded[np.where(last > first, first, -1)]


def find_events(session: Session, is_searched: Bools) -> Events | None:
    """Return None without YASA, or with too little sleep to search."""
    if is_searched.sum() < MIN_SEARCHED_S or (yasa := extra.load("yasa")) is None:
        return None
    with np.errstate(all="ignore"):  # a gap is zeros, of which YASA takes ratios
        return _detect(yasa, whole_signal_uv(session), is_searched, max_peak_uv(session))


def _detect(yasa: ModuleType, signal_uv: Floats, is_searched: Bools, most_uv: float) -> Events:
    where = {"hypno": np.repeat(is_searched.astype(np.int8), sweeps.RATE_HZ), "include": 1}
    given = {"data": signal_uv, "sf": sweeps.RATE_HZ, "verbose": "critical", **where}
    found = yasa.spindles_detect(**given, freq_broad=BROAD_HZ)
    spindles = None if found is None else found.summary()
    # YASA's upper limits are against artefacts, which are out already. They would drop K-complexes.
    waves = yasa.sw_detect(
        **given,
        amp_neg=(MIN_TROUGH_UV, most_uv),
        amp_pos=(MIN_PEAK_UV, most_uv),
        amp_ptp=(MIN_SWING_UV, 2 * most_uv),
        coupling=True,
    )
    rows = np.empty((0, 1 + len(_OF_OSCILLATION)))
    if waves is not None:
        if spindles is not None and len(waves.summary()):
            waves.find_cooccurring_spindles(spindles)
        table = waves.summary()
        is_coupled = table.get("CooccurringSpindle", np.zeros(len(table)))
        phases_deg = (np.degrees(table["PhaseAtSigmaPeak"]) + PEAK_DEG) % 360  # YASA's peak is at 0
        columns = table["NegPeak"], table["PTP"], 100.0 * is_coupled, table["ndPAC"], phases_deg
        rows = np.column_stack(columns)
    peaks = np.empty((0, 2)) if spindles is None else spindles[["Peak", "Amplitude"]].to_numpy()
    return Events(is_searched, rows[:, 0], rows[:, 1:], peaks[:, 0], peaks[:, 1])
