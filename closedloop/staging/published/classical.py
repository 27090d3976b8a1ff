"""Run the ELM and scikit-learn's baselines from plain arrays, so that no model is a pickle."""

from collections.abc import Mapping

import numpy as np
from scipy import special

from closedloop.arrays import Floats
from closedloop.stages import STAGES

Arrays = Mapping[str, np.ndarray]


def standardised(arrays: Arrays, inputs: Floats) -> Floats:
    return ((inputs - arrays["mean"]) / arrays["scale"]).clip(-6, 6)


def elm_hidden(arrays: Arrays, x: Floats) -> Floats:
    return special.expit(x @ arrays["projection"] + arrays["offset"])


def _trees(arrays: Arrays, x: Floats) -> Floats:
    """Walk all trees at once. A leaf's children are itself."""
    nodes, rows = np.tile(arrays["roots"].ravel(), (len(x), 1)), np.arange(len(x))[:, None]
    for _ in range(int(arrays["depth"][0])):
        goes_left = (
            x.astype(np.float32)[rows, arrays["feature"][nodes]] <= arrays["threshold"][nodes]
        )
        nodes = np.where(goes_left, arrays["left"][nodes], arrays["right"][nodes])
    return arrays["value"][nodes].reshape(len(x), *arrays["roots"].shape).sum(axis=1)


def logits(kind: str, arrays: Arrays, inputs: Floats) -> Floats:
    """Return (epochs, 5). A stage that the model never saw is all but impossible."""
    x = standardised(arrays, inputs)
    if kind == "qda":
        whitened = np.einsum("ekf,kfg->ekg", x[:, None] - arrays["centres"], arrays["whitening"])
        scores = arrays["bias"] - 0.5 * np.square(whitened).sum(axis=-1)
    elif kind == "boosting":
        scores = _trees(arrays, x)
    else:
        if kind == "elm":
            x = elm_hidden(arrays, x)
        elif kind == "mlp":
            x = np.maximum(x @ arrays["projection"] + arrays["offset"], 0)
        scores = x @ arrays["weights"] + arrays["bias"]
    if scores.shape[1] < len(arrays["classes"]):  # two classes share one score
        scores = np.column_stack((np.zeros(len(x)), scores))
    out = np.full((len(x), len(STAGES)), -50.0)
    out[:, arrays["classes"]] = special.log_softmax(scores, axis=1)
    return out


def smoothed(arrays: Arrays, observed: np.ndarray, live: bool) -> Floats:
    """Sun's HMM, whose observations are the classifier's stages. Live, only its forward pass."""
    likelihoods, transition = arrays["emission"][:, observed].T, arrays["transition"]
    beliefs, belief = np.empty(likelihoods.shape), arrays["prior"]
    for i, likelihood in enumerate(likelihoods):
        beliefs[i] = belief * likelihood / (belief @ likelihood)
        belief = beliefs[i] @ transition
    later = np.ones(len(STAGES))
    for i in () if live else reversed(range(len(beliefs) - 1)):
        later = transition @ (likelihoods[i + 1] * later)
        later /= later.sum()
        beliefs[i] *= later / (beliefs[i] @ later)
    return beliefs


class Classical:
    def __init__(self, kind: str, arrays: Arrays) -> None:
        self._kind, self._arrays = kind, arrays
        self.past = 10 if kind == "elm" else 0

    def encode(self, inputs: Floats) -> Floats:
        return logits(self._kind, self._arrays, inputs)

    def decode(self, codes: Floats, live: bool) -> Floats:
        if self._kind == "elm":
            return smoothed(self._arrays, codes.argmax(axis=1), live)
        return special.softmax(codes, axis=1)
