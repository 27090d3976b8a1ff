"""A hypnogram standing in for the stager, to judge a detector by itself."""

from collections.abc import Callable

import numpy as np

from closedloop.arrays import Floats, Ints
from closedloop.stages import STAGES
from closedloop.staging.base import Window


class HypnogramStager:
    """Answers, with certainty, the scored stage of the window's last half second."""

    def __init__(self, codes_at: Callable[[Floats], Ints]) -> None:
        self._codes_at = codes_at

    def stage(self, window: Window) -> Floats | None:
        code = self._codes_at(np.array([window.end_s - 0.5]))[0]
        return None if code < 0 else np.eye(len(STAGES))[code]
