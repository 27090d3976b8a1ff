"""Any published kind behind the Stager protocol."""

from collections import deque
from collections.abc import Iterable
from itertools import islice
from typing import Protocol

import numpy as np

from closedloop.arrays import Bools, Floats
from closedloop.dsp.resample import to_epoch_rate
from closedloop.errors import UserError
from closedloop.stages import EPOCH_S
from closedloop.staging.base import Window
from closedloop.staging.from_spectrograms import usable_spectrograms
from closedloop.staging.published.classical import Classical
from closedloop.staging.published.inputs import BASELINES, log_magnitudes, read_inputs
from closedloop.staging.store import StoredModel

_BATCH = 128


class Classifier(Protocol):
    past: int

    def encode(self, inputs: Floats) -> Floats: ...

    def decode(self, codes: Floats, live: bool) -> Floats:
        """Return probabilities for consecutive epochs. Live, each uses no later one."""


def _classifier(model: StoredModel) -> Classifier:
    if model.kind in ("elm", *BASELINES):
        return Classical(model.kind, model.arrays)
    import torch

    from closedloop.staging.published.networks import build_network
    from closedloop.staging.published.neural import Neural
    from closedloop.staging.weights import restore

    torch.set_num_threads(1)
    return Neural(restore(lambda: build_network(model.kind, model.sizes), model))


class PublishedStager:
    """Like the default stager, each second of the epoch has a past of its own."""

    def __init__(self, model: StoredModel) -> None:
        if not {"eeg_count", "eog_count"} <= set(model.about):
            raise UserError("The model is damaged: it does not say how many channels it reads.")
        self.sha256, self.about = model.sha256, model.about
        self._kind, self._classifier = model.kind, _classifier(model)
        self._channels = model.about["eeg_count"], model.about["eog_count"]
        self._past: dict[int, deque[tuple[float, Floats]]] = {}

    def stage(self, window: Window) -> Floats | None:
        codes, _ = self._encode([_at_100_hz(window)])
        if not codes:
            return None
        length = self._classifier.past + 1
        past = self._past.setdefault(round(window.end_s) % EPOCH_S, deque(maxlen=length))
        past.append((window.end_s, codes[0]))
        recent = [code for end_s, code in past if 0 <= window.end_s - end_s < 2 * length * EPOCH_S]
        return self._classifier.decode(np.array(recent), live=True)[-1]

    def score(self, epochs: Iterable[Window]) -> list[Floats | None]:
        signals, codes, usable = map(_at_100_hz, epochs), [], []
        while batch := list(islice(signals, _BATCH)):
            encoded, good = self._encode(batch)
            codes += encoded
            usable += good.tolist()
        return self._decode(codes, usable)

    def _encode(self, signals: list[tuple[Floats, Floats]]) -> tuple[list[Floats], Bools]:
        eeg_uv, eog_uv = map(np.array, zip(*signals, strict=True))
        inputs, usable = read_inputs(self._kind, eeg_uv, eog_uv, self._channels)
        return list(self._classifier.encode(inputs)) if usable.any() else [], usable

    def _decode(self, codes: list[Floats], usable: list[bool]) -> list[Floats | None]:
        answers = iter(self._classifier.decode(np.array(codes), live=False) if codes else ())
        return [next(answers) if good else None for good in usable]


class PatanaikStager(PublishedStager):
    def score_spectrograms(self, epochs: Floats) -> list[Floats | None]:
        usable = usable_spectrograms(epochs[:, 0])
        inputs = log_magnitudes(np.nan_to_num(epochs[usable]))
        inputs[:, 1 + self._channels[1] :] = 0
        codes = list(self._classifier.encode(inputs)) if usable.any() else []
        return self._decode(codes, usable.tolist())


def _at_100_hz(window: Window) -> tuple[Floats, Floats]:
    return to_epoch_rate(window.eeg_uv).copy(), to_epoch_rate(window.eog_uv).copy()
