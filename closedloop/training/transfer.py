"""Make whole central-channel nights from frontal nights and central scraps of wake and N3.

Fitted as they are, the scraps teach that any central-looking sleep is N3. Here they lend their look
to nights that have all five stages, so that the look says nothing about the stage.
"""

from collections.abc import Sequence

import numpy as np

from closedloop.arrays import Floats
from closedloop.stages import stage_code
from closedloop.staging.features import is_usable
from closedloop.training.nights import Night

_W, _N3 = stage_code("W"), stage_code("N3")
_MIN_EPOCHS = 20
# How far each stage shifts as wake does, not as N3 does. A guess from how much the eyes move in it,
# since Fpz sees the eyes and C3 hardly does.
_LIKE_WAKE = np.array([1.0, 0.5, 0.1, 0.0, 0.5])


def as_central(
    nights: Sequence[Night], donors: Sequence[Night], graft_share: float, seed: int
) -> list[Night]:
    """Shift each night that has enough wake and N3, so that its N3 matches a random donor's.

    In `graft_share` of the nights, wake and N3 are then replaced by the donor's own epochs.
    """
    rng = np.random.default_rng(seed)
    donors = [donor for donor in donors if _has_wake_and_n3(donor)]
    models = [night for night in nights if _has_wake_and_n3(night)]
    in_n3, in_wake = (_typical(donors, code) - _typical(models, code) for code in (_N3, _W))
    made = []
    for night in models:
        donor = donors[rng.integers(len(donors))]
        shift = _typical([donor], _N3) - _typical([night], _N3)
        features = night.features + shift + np.outer(_LIKE_WAKE[night.codes], in_wake - in_n3)
        if rng.random() < graft_share:
            for code in (_W, _N3):
                rows, where = _rows(donor, code), np.flatnonzero(night.codes == code)
                first = rng.integers(len(rows))
                features[where] = rows[(first + np.arange(len(where))) % len(rows)]
        made.append(Night(night.subject, features.astype(np.float32), night.codes))
    return made


def _rows(night: Night, code: int) -> Floats:
    return night.features[(night.codes == code) & is_usable(night.features)]


def _has_wake_and_n3(night: Night) -> bool:
    return all(len(_rows(night, code)) >= _MIN_EPOCHS for code in (_W, _N3))


def _typical(nights: Sequence[Night], code: int) -> Floats:
    return np.mean([np.median(_rows(night, code), axis=0) for night in nights], axis=0)
