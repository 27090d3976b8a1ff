"""Everything that a night's report says, as numbers."""

import math
from collections import Counter
from dataclasses import dataclass
from pathlib import PureWindowsPath

import numpy as np

from closedloop.analysis.estimate import Estimate
from closedloop.analysis.identity import BLINDED, Identity
from closedloop.analysis.precision import Precision
from closedloop.analysis.response.readout import read_out
from closedloop.analysis.response.responses import (
    MEASURES,
    Responses,
    responses_of,
)
from closedloop.analysis.response.stretches import mean_power_db, stretch_powers
from closedloop.analysis.sleep import sleep_statistics
from closedloop.analysis.targets import (
    aims_deg,
    live_epochs,
    n3_minutes,
    precision_of,
    target_stages,
)
from closedloop.arrays import Bools, Floats, Ints
from closedloop.conditions import TRIAL_TYPES
from closedloop.formats.hypnograms.hypnogram import Hypnogram
from closedloop.formats.session.reader import Session
from closedloop.stages import EPOCH_S, STAGES, UNKNOWN, stage_code
from closedloop.staging import metrics


@dataclass(frozen=True, kw_only=True)
class Night:
    """It is measured whole. Whoever shows it must leave out what `is_blinded` forbids."""

    session: Session
    identity: Identity
    expert: Hypnogram | None
    codes: Ints
    spectra_db: Floats
    responses: Responses
    stretch_powers: dict[str, Floats]
    measures: dict[str, float]
    effects: dict[str, Estimate]
    """`on` less `off`."""
    unstimulated_min: dict[str, float]
    """By the gate's reason."""
    problem: str | None
    """Why the EEG could not be read."""
    prefix: str = ""
    """Among the nights of several studies, this comes before its participant's and its own name."""

    @property
    def is_blinded(self) -> bool:
        return self.identity.condition == BLINDED

    @property
    def by_expert(self) -> bool:
        return self.expert is not None

    @property
    def phases_deg(self) -> Floats:
        phases_deg = self.responses.phases_deg
        return phases_deg[np.isfinite(phases_deg)]

    @property
    def stage_source(self) -> str:
        if self.expert is not None:
            return f"the hypnogram {self.expert.name}".strip()
        if given := self.session.about.get("hypnogram"):
            return f"the hypnogram {PureWindowsPath(given).name}, which stood in for the stager"
        return "the live stager"

    def by(self, field: str) -> dict[str, dict[str, float]]:
        """Return the `on` trials' measures for each `kind`, or for each `sound`."""
        responses = self.responses
        found = {}
        for name in sorted({getattr(trial, field) for trial in responses.trials}):
            wanted = {"type": "on", field: name}
            is_own = responses.where(**wanted)
            aims = aims_deg(self.session)[is_own]
            stages = target_stages(self.session, self.expert)[is_own]
            precision = precision_of(
                responses.phases_deg[is_own], aims, stages, self.measures["n3_min"]
            )
            found[name] = {
                "on_targets": int(is_own.sum()),
                "on_sweeps": int(np.sum(is_own & responses.is_used)),
                **_phase_measures(precision),
                **{f"on_{measure}": responses.mean(measure, **wanted) for measure in MEASURES},
            }
        return found


def measure_night(session: Session, identity: Identity, expert: Hypnogram | None = None) -> Night:
    readout = read_out(session)
    past = [row for row in session.events if row["trial_type"] not in TRIAL_TYPES]
    duration_s = max(readout.duration_s, *(float(row["onset"]) for row in past), 0)
    live = live_epochs(session, duration_s)
    codes = live if expert is None else expert.epochs(len(live))
    in_bed = _in_bed(session, len(codes))
    by_second = np.repeat(np.where(in_bed, codes, -1), EPOCH_S)
    unstimulated_min = _closed_minutes(session, by_second == stage_code("N3"))
    responses = responses_of(session, readout)
    powers = stretch_powers(session, readout, by_second)
    n3_min = n3_minutes(codes[in_bed])
    measures = {
        "recorded_min": duration_s / 60,
        "n3_min": n3_min,
        "n3_gate_open_min": max(n3_min - sum(unstimulated_min.values()), 0.0),
        **_phase_measures(
            precision_of(
                readout.phases_deg, aims_deg(session), target_stages(session, expert), n3_min
            )
        ),
        **_delivery(session),
        **sleep_statistics(codes[in_bed]),
        **({} if expert is None else _against_expert(session, expert, live)),
        **{name: mean_power_db(values) for name, values in powers.items()},
        "rejected_sweeps": int(responses.is_rejected.sum()),
    }
    effects = {}
    for trial_type in TRIAL_TYPES:
        measures[f"{trial_type}_sweeps"] = len(responses.of("evoked_uv", type=trial_type))
    for name in MEASURES:
        effects[name] = Estimate.of_difference(*(responses.of(name, type=t) for t in TRIAL_TYPES))
        measures |= {f"{t}_{name}": responses.mean(name, type=t) for t in TRIAL_TYPES}
        measures[f"on_less_off_{name}"] = effects[name].value
    return Night(
        session=session,
        identity=identity,
        expert=expert,
        codes=codes,
        spectra_db=readout.spectra_db,
        responses=responses,
        stretch_powers=powers,
        measures=measures,
        effects=effects,
        unstimulated_min=unstimulated_min,
        problem=readout.problem,
    )


def _phase_measures(precision: Precision) -> dict[str, float]:
    return {
        "phase_error_mean_deg": precision.mean_deg,
        "phase_error_sd_deg": precision.sd_deg,
        "up_state_percent": 100 * precision.up_share,
        "targets_per_n3_min": precision.per_minute,
    }


def _against_expert(session: Session, expert: Hypnogram, live: Ints) -> dict[str, float]:
    hit = Counter(expert.at(session.onsets_s()).tolist())
    found = {"live_kappa": metrics.kappa(metrics.confusion(expert.epochs(len(live)), live))}
    for stage in (*STAGES, UNKNOWN):
        share = hit[stage_code(stage)] / hit.total() if hit else math.nan
        found[f"targets_in_{'unscored' if stage == UNKNOWN else stage}_percent"] = 100 * share
    return found


def _in_bed(session: Session, epochs: int) -> Bools:
    """From the first lights off to the last lights on. Whoever got a target was in bed, too."""
    marks = [
        (row["status"], round(float(row["onset"]) / EPOCH_S)) for row in session.rows("lights")
    ]
    first = next((epoch for status, epoch in marks if status == "off"), 0)
    last = marks[-1][1] if marks and marks[-1][0] == "on" else epochs
    if session.trials and first * EPOCH_S > session.trials[0].onset_s + EPOCH_S:
        first = 0  # logged too late to mean anything
    if session.trials and last * EPOCH_S < session.trials[-1].onset_s - EPOCH_S:
        last = epochs
    numbers = np.arange(epochs)
    return (numbers >= first) & (numbers < last)


def _closed_minutes(session: Session, in_n3: Bools) -> dict[str, float]:
    changes = session.rows("gate")
    elapsed_min = np.append(0, np.cumsum(in_n3)) / 60
    times_s = [*(float(row["onset"]) for row in changes), math.inf]
    spans_min = np.diff(np.interp(times_s, np.arange(len(elapsed_min)), elapsed_min))
    closed: dict[str, float] = {}
    for row, minutes in zip(changes, spans_min.tolist(), strict=True):
        if row["status"] != "open" and minutes > 0:
            closed[row["status"]] = closed.get(row["status"], 0.0) + minutes
    return dict(sorted(closed.items(), key=lambda item: -item[1]))


def _delivery(session: Session) -> dict[str, float]:
    rows = session.rows(*TRIAL_TYPES)
    gaps = session.rows("gap")
    counts = Counter(r["trial_type"] if r["status"] == "delivered" else r["status"] for r in rows)
    kinds = (*TRIAL_TYPES, "mistimed", "late", "cancelled")
    latencies_ms = [float(r["latency_ms"]) for r in rows if r["status"] == "delivered"]
    median_ms, high_ms = np.percentile(latencies_ms or [math.nan], (50, 95)).tolist()
    return {
        **{f"{kind}_targets": counts[kind] for kind in kinds},
        "latency_median_ms": median_ms,
        "latency_95th_ms": high_ms,
        "missed_pulses": len(session.rows("pulse")),
        "gaps": len(gaps),
        "gap_s": sum(float(row["duration"]) for row in gaps),
        "faults": len(session.rows("fault")),
    }
