"""Run GSSC (Hanna and Flöel 2023) causally. It is AGPL-3, so it is an extra, and never required."""

import hashlib
import importlib.util
import warnings
from pathlib import Path
from typing import Any

import numpy as np
import torch
from scipy import signal

from closedloop.arrays import Floats
from closedloop.dsp.filters import butterworth
from closedloop.errors import UserError
from closedloop.stages import EPOCH_S
from closedloop.staging.base import Window
from closedloop.staging.features import extract, is_usable

SAMPLES = 2560
BAND_HZ = (0.3, 30.0)
_STATE_SHAPE = (10, 1, 256)
_MAX_GAP_S = 10 * EPOCH_S


class GsscStager:
    """Stages each usable EEG channel and averages them. Like ours, each second has its own memory.

    GSSC standardises by the whole night; live, the night so far has to do.
    """

    def __init__(self) -> None:
        spec = importlib.util.find_spec("gssc")
        if spec is None or spec.origin is None:
            raise UserError(
                'staging.model = "gssc" needs the extra: pip install "closedloop[gssc]"'
            )
        torch.set_num_threads(1)
        paths = [Path(spec.origin).with_name("nets") / f"{n}_net_v1.pt" for n in ("sig", "gru")]
        self.sha256 = hashlib.sha256(b"".join(path.read_bytes() for path in paths)).hexdigest()
        self._encoder, self._context = map(_load, paths)
        self._powers: dict[int, tuple[float, int]] = {}
        self._states: dict[tuple[int, int], tuple[float, torch.Tensor]] = {}

    @torch.inference_mode()
    def stage(self, window: Window) -> Floats | None:
        usable = np.flatnonzero(is_usable(extract(window.eeg_uv, window.rate_hz))).tolist()
        band = butterworth(4, BAND_HZ, "bandpass", window.rate_hz)
        answers = []
        for channel in usable:
            epoch = signal.resample(signal.sosfiltfilt(band, window.eeg_uv[channel]), SAMPLES)
            total, count = self._powers.get(channel, (0.0, 0))
            total, count = self._powers[channel] = total + float(epoch.var()), count + 1
            standard = torch.from_numpy(epoch / np.sqrt(total / count)).float().view(1, 1, -1)
            key = round(window.end_s) % EPOCH_S, channel
            seen_s, state = self._states.get(key, (-np.inf, torch.empty(0)))
            if window.end_s - seen_s > _MAX_GAP_S:
                state = torch.zeros(_STATE_SHAPE)
            code = self._encoder({"eeg": standard}, rep_output="rep_only").swapaxes(-1, 1)
            logits, state = self._context(code, state)
            self._states[key] = window.end_s, state
            answers.append(logits.flatten().softmax(dim=0).numpy())
        return np.mean(answers, axis=0, dtype=float) if answers else None


def _load(path: Path) -> Any:
    # These are whole pickled modules. They come from the installed package, and from nowhere else.
    with warnings.catch_warnings(action="ignore"):
        return torch.load(path, map_location="cpu", weights_only=False).eval()
