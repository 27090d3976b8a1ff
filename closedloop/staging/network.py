"""Stage with a trained network or a pair of them, live or a night at a time."""

from collections.abc import Iterable, Sequence
from dataclasses import asdict, replace
from itertools import groupby, islice
from typing import Any

import numpy as np
import torch

from closedloop.arrays import Bools, Floats, Ints
from closedloop.stages import EPOCH_S, STAGES
from closedloop.staging.base import Window
from closedloop.staging.features import extract_both, is_usable
from closedloop.staging.from_spectrograms import features_of
from closedloop.staging.model import Network, Recurrent, Sizes, vote
from closedloop.staging.pupil import Pupil
from closedloop.staging.store import StoredModel
from closedloop.staging.weights import arrays_of, restore

MAX_GAP_EPOCHS = 10
"""After a longer gap in a channel, the stage before it is forgotten. The baseline is kept."""
PUPIL_SHARE = 0.45
"""Of a pair's answer. More suits other labs a little better, but misses shallow N3."""
_BATCH_EPOCHS = 32
_PUPIL = "pupil."  # begins the names of a pair's second half
_SAMPLES_AT_ONCE = 100_000


def network_of(model: StoredModel) -> Network:
    """Return the network that reads features: a `gru` model, or the first half of a `pair`."""
    half = _half(model, "")
    return restore(lambda: Network(Sizes.of(half.sizes)), half)


def pupil_of(model: StoredModel) -> Pupil | None:
    half = _half(model, _PUPIL)
    return restore(lambda: Pupil(Sizes.of(half.sizes)), half) if model.kind == "pair" else None


def _half(model: StoredModel, prefix: str) -> StoredModel:
    def own(named: dict[str, Any]) -> dict[str, Any]:
        names = (name for name in named if name.startswith(_PUPIL) == bool(prefix))
        return {name.removeprefix(prefix): named[name] for name in names}

    return replace(model, sizes=own(model.sizes), arrays=own(model.arrays))


def stored(network: Network, about: dict[str, Any], pupil: Pupil | None = None) -> StoredModel:
    sizes, arrays = asdict(network.sizes), arrays_of(network)
    if pupil:
        sizes |= {_PUPIL + name: size for name, size in asdict(pupil.sizes).items()}
        arrays |= {_PUPIL + name: array for name, array in arrays_of(pupil).items()}
    return StoredModel("pair" if pupil else "gru", sizes, arrays, about)


class _Memory:
    """What a network keeps of windows that lie end to end: a row for each second and channel."""

    def __init__(self, network: Recurrent, channels: int) -> None:
        self._network = network
        self._state = network.blank_state(EPOCH_S * channels)
        self._sums = np.zeros((EPOCH_S * channels, network.sums_size))
        self._seen_s = np.full(EPOCH_S * channels, -np.inf)

    def step(self, windows: Floats, places: Ints, ends_s: Floats) -> Floats:
        """Return the probabilities of each window, which follows the last one in its place."""
        inputs, self._sums[places] = self._network.with_past(windows[None], self._sums[places])
        is_recent = ends_s - self._seen_s[places] < (MAX_GAP_EPOCHS + 1.5) * EPOCH_S
        self._seen_s[places] = ends_s
        rows = torch.from_numpy(places)
        state = self._state[:, rows] * torch.from_numpy(is_recent[:, None])
        state = self._network(torch.from_numpy(inputs)[None], state)[:, 0]
        self._state[:, rows] = state
        return vote(self._network.live(state)).numpy()


def _described(eeg_uv: Sequence[Floats], rate_hz: float) -> list[Floats]:
    """Return the features and the spectrograms of each window's channels.

    A few at a time: for larger arrays, the system's zeroing of fresh memory costs the most.
    """
    step = max(_SAMPLES_AT_ONCE // eeg_uv[0].size, 1)
    groups = (np.concatenate(eeg_uv[first : first + step]) for first in range(0, len(eeg_uv), step))
    both = zip(*(extract_both(rows, rate_hz) for rows in groups), strict=True)
    return [np.concatenate(parts) for parts in both]


class NetworkStager:
    """Stages each usable EEG channel with each network, and averages the probabilities.

    A network steps a whole epoch at a time, so each second of the epoch has a memory of its own:
    the window ending at t follows the one that ended at t - 30, whatever was staged in between.
    """

    def __init__(self, model: StoredModel) -> None:
        torch.set_num_threads(1)
        self._networks = [each for each in (network_of(model), pupil_of(model)) if each]
        self.sha256, self.about = model.sha256, model.about
        self._memories: dict[int, list[_Memory]] = {}
        self._last_s = -np.inf

    def stage(self, window: Window) -> Floats | None:
        """Return the probabilities of W, N1, N2, N3 and R, or None if no channel is usable."""
        return self.stage_many([window])[0]

    @torch.inference_mode()
    def stage_many(self, windows: Sequence[Window]) -> list[Floats | None]:
        if windows[0].end_s <= self._last_s:  # another recording
            self._memories.clear()
        self._last_s = windows[-1].end_s
        channels = len(windows[0].eeg_uv)
        described = _described([window.eeg_uv for window in windows], windows[0].rate_hz)
        usable = np.flatnonzero(is_usable(described[0]))
        if not usable.size:
            return [None] * len(windows)
        if channels not in self._memories:
            self._memories[channels] = [_Memory(network, channels) for network in self._networks]
        numbers, own_channels = np.divmod(usable, channels)
        ends_s = np.array([window.end_s for window in windows])[numbers]
        places = np.round(ends_s).astype(int) % EPOCH_S * channels + own_channels
        answers = [
            memory.step(rows[usable], places, ends_s)
            for memory, rows in zip(self._memories[channels], described, strict=False)
        ]
        totals = np.zeros((len(windows), len(STAGES)))
        np.add.at(totals, numbers, _joined(answers))
        return _means(totals, np.bincount(numbers, minlength=len(windows)))

    def score(self, epochs: Iterable[Window]) -> list[Floats | None]:
        """Return probabilities for consecutive epochs, each in the light of the next few."""
        batches = []
        for (rate_hz, shape), alike in groupby(epochs, lambda w: (w.rate_hz, w.eeg_uv.shape)):
            # Copied as they come, since a window may be a view of a ring buffer.
            while batch := [window.eeg_uv.copy() for window in islice(alike, _BATCH_EPOCHS)]:
                described = _described(batch, rate_hz)
                batches.append([x.reshape(len(batch), shape[0], *x.shape[1:]) for x in described])
        if not batches:
            return []
        return self.score_features(*(np.concatenate(x) for x in zip(*batches, strict=True)))

    def score_spectrograms(self, epochs: Floats) -> list[Floats | None]:
        """CFS's spectrograms are too coarse for the pupil, so a pair's first half scores alone."""
        return self.score_features(features_of(epochs[:, 0])[:, None])

    def score_features(
        self, features: Floats, spectrograms: Floats | None = None
    ) -> list[Floats | None]:
        """Score (epochs, channels, ...). Entropies that are not known may be NaN."""
        usable = is_usable(features)
        answers = [
            [
                predict(network, rows[:, channel], usable[:, channel], live=False)
                for channel in range(usable.shape[1])
            ]
            for network, rows in zip(self._networks, (features, spectrograms), strict=False)
            if rows is not None
        ]
        return _means(np.nansum(_joined(answers), axis=0), usable.sum(axis=1))


def _joined(answers: Sequence[Any]) -> Floats:
    shares = (1 - PUPIL_SHARE, PUPIL_SHARE)[: len(answers)]
    return np.asarray(np.average(answers, axis=0, weights=shares))


def _means(totals: Floats, counts: Ints) -> list[Floats | None]:
    return [total / n if n else None for total, n in zip(totals, counts.tolist(), strict=True)]


@torch.inference_mode()
def predict(
    network: Recurrent, features: Floats, is_known: Bools | None = None, *, live: bool = True
) -> Floats:
    """Return probabilities for one channel's consecutive epochs; NaN for an unusable one.

    The pupil takes spectrograms for `features`, and must be told which of them are usable.
    """
    probabilities = np.full((len(features), len(STAGES)), np.nan)
    usable = np.flatnonzero(is_usable(features) if is_known is None else is_known)
    if usable.size:
        inputs = torch.from_numpy(network.with_past(features[usable])[0])
        carries = torch.from_numpy(np.diff(usable, prepend=0) <= MAX_GAP_EPOCHS + 1)
        states = network(
            inputs[None, :, None], network.blank_state(1), carries[None, :, None, None]
        )
        logits = network.live(states) if live else network.look_back(states)
        probabilities[usable] = vote(logits)[:, 0].numpy()
    return probabilities
