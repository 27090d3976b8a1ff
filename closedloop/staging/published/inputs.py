"""What each kind reads of an epoch."""

from collections.abc import Callable

import numpy as np

from closedloop.arrays import Bools, Floats
from closedloop.dsp.resample import EPOCH_RATE_HZ
from closedloop.dsp.spectrograms import spectrograms, three_channels
from closedloop.staging import features
from closedloop.staging.published import multitaper
from closedloop.staging.published.morlet import morlet_features

BASELINES = ("logistic", "lda", "qda", "boosting", "mlp")
_RAW_SCALE_UV = 50.0
_BATCH = 64


def log_magnitudes(cfs: Floats) -> Floats:
    """Bring CFS spectrograms to about -1 to 1. A channel that is absent stays zero."""
    return np.where(cfs > 0, np.log1p(np.abs(cfs)) / 2 - 2, 0)


def _raw(eeg_uv: Floats, eog_uv: Floats) -> Floats:
    return np.arcsinh((eeg_uv - eeg_uv.mean(axis=-1, keepdims=True)) / _RAW_SCALE_UV)


_READERS: dict[str, Callable[[Floats, Floats], Floats]] = {
    "patanaik": lambda eeg, eog: log_magnitudes(
        spectrograms(three_channels(eeg, eog), EPOCH_RATE_HZ)[:, 0]
    ),
    "elm": lambda eeg, _: multitaper.expert_features(eeg, with_entropy=True),
    "autoencoder": lambda eeg, _: morlet_features(eeg[:, 0]),
    **dict.fromkeys(("sleepnet", *BASELINES), lambda eeg, _: multitaper.expert_features(eeg)),
    **dict.fromkeys(
        ("sleepnet-cnn", "sleepnet-rcnn"), lambda eeg, _: multitaper.log_spectrogram(eeg) / 3
    ),
    **dict.fromkeys(("cnn1d", "lstm"), _raw),
}
KINDS = tuple(_READERS)


def read_inputs(
    kind: str, eeg_uv: Floats, eog_uv: Floats, channels: tuple[int, int]
) -> tuple[Floats, Bools]:
    """Return the inputs of those epochs that can be staged, and which they are.

    `channels` counts the model's EEG and EOG. A live EEG stands in for a dead or absent one.
    """
    parts, usable = [], []
    for first in range(0, len(eeg_uv), _BATCH):
        eeg, eog = eeg_uv[first : first + _BATCH], eog_uv[first : first + _BATCH, : channels[1]]
        described = features.extract(eeg.reshape(-1, eeg.shape[-1]), EPOCH_RATE_HZ)
        alive = features.is_usable(described).reshape(eeg.shape[:2])
        picks = np.resize(np.arange(eeg.shape[1]), channels[0])
        picks = np.where(alive[:, picks], picks, alive.argmax(axis=1)[:, None])
        eeg, good = np.take_along_axis(eeg, picks[..., None], axis=1), alive.any(axis=1)
        if kind == "elm":
            good &= ~multitaper.is_artefact(eeg)
        usable.append(good)
        if good.any():
            parts.append(_READERS[kind](eeg[good], eog[good]).astype(np.float32))
    return np.concatenate(parts) if parts else np.empty(0), np.concatenate(usable)
