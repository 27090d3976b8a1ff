"""What some settings do to a sleeper's nights, through the live stager and gate."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from closedloop.analysis.precision import Precision
from closedloop.analysis.targets import kinds_aims_deg
from closedloop.analysis.tuning.excerpt import Excerpt, Outcome
from closedloop.analysis.tuning.material import EPOCH_ENDS, Night, minutes_in, target_codes
from closedloop.settings import Settings
from closedloop.staging.metrics import confusion, kappa


@dataclass(frozen=True)
class Figures:
    """The target stages are the expert's, where there is one. Counts are for one night."""

    sounds: float
    open_min: float
    precision: Precision
    """Of the targets in scored time. Its rate is over the minutes of the target stages."""
    per_live_minute: float
    """The rate that `simulate` prints, which knows only the live stages."""
    hit_share: float
    """Of the targets, the share in the target stages."""
    reach: float
    """Of the target stages, the share in which the gate is open."""
    purity: float
    """Of the time that the gate is open, the share in the target stages."""
    kappa: float
    """NaN with no expert."""

    @property
    def per_minute(self) -> float:
        return self.precision.per_minute


def measure(excerpts: Sequence[Excerpt], settings: Settings) -> Figures:
    return figures_of([(excerpt.night, excerpt.play(settings)) for excerpt in excerpts], settings)


def figures_of(played: Sequence[tuple[Night, Outcome]], settings: Settings) -> Figures:
    bias = settings.staging.n3_bias
    wanted = target_codes(settings)
    nights = [night for night, _ in played]
    codes = np.concatenate([night.codes(bias) for night in nights])
    open_s = np.concatenate([outcome.open_s for _, outcome in played])
    is_wanted = np.isin(codes, wanted)
    hit = np.concatenate(
        [night.codes(bias).take(own.onsets_s.astype(int), mode="clip") for night, own in played]
    )
    phases_deg = np.concatenate([night.true_phases_deg(own.onsets_s) for night, own in played])
    aims_deg = kinds_aims_deg(settings, [kind for _, own in played for kind in own.kinds])
    minutes = sum(minutes_in(night.codes(bias), wanted) for night in nights)
    live_minutes = sum(minutes_in(night.live_codes(bias), wanted) for night in nights)
    return Figures(
        sounds=sum(outcome.sounds for _, outcome in played) / len(played),
        open_min=open_s.sum() / 60 / len(played),
        precision=Precision.of(phases_deg[hit >= 0], minutes, aims_deg[hit >= 0]),
        per_live_minute=_share(len(hit), live_minutes),
        hit_share=_share(np.isin(hit, wanted).sum(), (hit >= 0).sum()),
        reach=_share(open_s[is_wanted].sum(), is_wanted.sum()),
        purity=_share(open_s[is_wanted].sum(), open_s[codes >= 0].sum()),
        kappa=_live_kappa(nights, bias),
    )


def _live_kappa(nights: Sequence[Night], n3_bias: float) -> float:
    counts = [
        confusion(night.expert[EPOCH_ENDS], night.live_codes(n3_bias)[EPOCH_ENDS])
        for night in nights
        if night.expert is not None
    ]
    return kappa(np.sum(counts, axis=0)) if counts else math.nan


def _share(part: float, whole: float) -> float:
    return float(part / whole) if whole else 0.0
