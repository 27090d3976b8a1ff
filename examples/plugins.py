"""A lab's own stager and detector. plugins.toml, beside this file, selects them."""

import numpy as np
from scipy import signal

from closedloop import Aim, Ticks, Window


class DeltaStager:
    """Calls it N3 when most of the power is slow. An example: never gate a real night with it."""

    def stage(self, window: Window):
        hz, power = signal.welch(window.eeg_uv, window.rate_hz, nperseg=int(4 * window.rate_hz))
        total = power[:, (hz >= 0.5) & (hz < 30)].sum()
        if total == 0:
            return None
        slow = (power[:, (hz >= 0.5) & (hz < 2)].sum() / total) ** 2
        return np.array([1 - slow, 0, 0, slow, 0])  # W, N1, N2, N3, R


class ZeroCrossingDetector:
    """Aims a quarter of a second after the rise through zero that follows a deep trough."""

    def __init__(self, settings):
        self.threshold_uv = settings.threshold_uv
        self.armed = False

    def update(self, ticks: Ticks):
        aims = []
        for i, value_uv in enumerate(ticks.value_uv):
            if value_uv < self.threshold_uv:
                self.armed = True
            elif self.armed and value_uv > 0:
                self.armed = False
                aims.append(Aim(i, max(ticks.time_s[i] + 0.22, ticks.earliest_s[i])))
        return aims
