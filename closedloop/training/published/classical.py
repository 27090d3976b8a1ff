"""Sun's extreme learning machine with its HMM, and scikit-learn's baselines."""

import warnings
from typing import Any

import numpy as np
from scipy import linalg

from closedloop.arrays import Floats, Ints
from closedloop.errors import UserError
from closedloop.stages import STAGES
from closedloop.staging.published.classical import elm_hidden, logits, standardised
from closedloop.staging.store import StoredModel
from closedloop.training.job import Job
from closedloop.training.published.data import Run, joined, load_runs

SIZES: dict[str, dict[str, float]] = {
    "elm": {"hidden": 1000, "ridge": 1e-3},
    "logistic": {"c": 1.0},
    "lda": {"shrinkage": 0.01},
    "qda": {"shrinkage": 0.05},
    "boosting": {"trees": 150, "depth": 3},
    "mlp": {"hidden": 100},
}
PAPER_SIZES = SIZES | {"elm": {"hidden": 20000}, "mlp": {"hidden": 800}}

Arrays = dict[str, np.ndarray]


def train(job: Job) -> StoredModel:
    if job.start:
        raise UserError(f"A model of the kind {job.kind} is fitted in one go, not fine-tuned.")
    if not job.sizes.get("shrinkage", 0) <= 1:
        raise UserError("--size shrinkage must be at most 1.")
    training, validation, about = load_runs(job)
    # With nothing to stop early, the validation subjects are better used than left out.
    whole = joined(training + validation)
    counts = np.bincount(whole.codes)
    enough = counts[whole.codes] > 1
    arrays = {"mean": whole.inputs.mean(axis=0), "scale": whole.inputs.std(axis=0) + 1e-6}
    arrays["classes"] = np.flatnonzero(counts > 1)
    x, codes = standardised(arrays, whole.inputs[enough]), whole.codes[enough]
    if job.kind == "elm":
        arrays |= _elm(x, codes, arrays["classes"], job)
        arrays |= _hmm(arrays, training + validation)
    else:
        arrays |= as_arrays(job.kind, fit_baseline(job, x, codes))
    return StoredModel(job.kind, job.sizes, arrays, about)


def _elm(x: Floats, codes: Ints, classes: Ints, job: Job) -> Arrays:
    """A fixed random layer, and least squares with weights of 1 / sqrt(the stage's count)."""
    rng, hidden = np.random.default_rng(job.seed), int(job.sizes["hidden"])
    layer: Arrays = {
        "projection": rng.normal(0, 1.5 / np.sqrt(x.shape[1]), (x.shape[1], hidden)),
        "offset": rng.uniform(-1, 1, hidden),
    }
    weights = np.bincount(codes)[codes] ** -0.5
    weights /= weights.sum()
    gram, cross = job.sizes["ridge"] * np.eye(hidden), np.zeros((hidden, len(classes)))
    for rows in np.array_split(np.arange(len(x)), len(x) // 2000 + 1):
        h = elm_hidden(layer, x[rows])
        gram += h.T @ (h * weights[rows, None])
        cross += h.T @ (np.where(codes[rows, None] == classes, 1, -1) * weights[rows, None])
    solved = linalg.solve(gram, cross, assume_a="pos")
    return layer | {"weights": solved, "bias": np.zeros(len(classes))}


def _hmm(arrays: Arrays, runs: list[Run]) -> Arrays:
    """Count transitions between the expert's stages, and what the ELM says in each."""
    seen = np.isin(np.arange(len(STAGES)), arrays["classes"]) + 1e-9
    transition, emission = np.outer(np.ones(len(STAGES)), seen), np.ones((len(STAGES),) * 2)
    for run in runs:
        np.add.at(transition, (run.codes[:-1], run.codes[1:]), 1)
        np.add.at(emission, (run.codes, logits("elm", arrays, run.inputs).argmax(axis=1)), 1)
    return {
        "prior": seen / seen.sum(),
        "transition": transition / transition.sum(axis=1, keepdims=True),
        "emission": emission / emission.sum(axis=1, keepdims=True),
    }


def fit_baseline(job: Job, x: Floats, codes: Ints) -> Any:
    from sklearn import discriminant_analysis, ensemble, linear_model, neural_network

    sizes, seed = job.sizes, job.seed % 2**32
    makers = {
        "logistic": lambda: linear_model.LogisticRegression(C=sizes["c"], max_iter=500),
        "lda": lambda: discriminant_analysis.LinearDiscriminantAnalysis("lsqr", sizes["shrinkage"]),
        "qda": lambda: discriminant_analysis.QuadraticDiscriminantAnalysis(
            solver="eigen", shrinkage=sizes["shrinkage"]
        ),
        "boosting": lambda: ensemble.GradientBoostingClassifier(
            n_estimators=int(sizes["trees"]), max_depth=int(sizes["depth"]), init="zero",
            max_features="sqrt", random_state=seed,
        ),
        "mlp": lambda: neural_network.MLPClassifier(
            (int(sizes["hidden"]),), alpha=0.01, early_stopping=True, random_state=seed
        ),
    }  # fmt: skip
    try:
        with warnings.catch_warnings(action="ignore"):
            return makers[job.kind]().fit(x, codes)
    except (ValueError, linalg.LinAlgError) as error:
        raise UserError(f"{job.kind} can't be fitted to these epochs: {error}") from None


def as_arrays(kind: str, fitted: Any) -> Arrays:
    """Lay a scikit-learn model out as `classical.logits` reads it."""
    if kind == "qda":
        pairs = zip(fitted.rotations_, fitted.scalings_, strict=True)
        whitening = np.array([axes / np.sqrt(variances) for axes, variances in pairs])
        bias = np.log(fitted.priors_) - 0.5 * np.log(fitted.scalings_).sum(axis=1)
        return {"centres": fitted.means_, "whitening": whitening, "bias": bias}
    if kind == "mlp":
        names = "projection", "weights", "offset", "bias"
        return dict(zip(names, (*fitted.coefs_, *fitted.intercepts_), strict=True))
    if kind == "boosting":
        return _forest(fitted)
    return {"weights": fitted.coef_.T, "bias": fitted.intercept_}


def _forest(fitted: Any) -> Arrays:
    trees = [estimator.tree_ for estimator in fitted.estimators_.ravel()]
    roots = np.cumsum([0, *(tree.node_count for tree in trees[:-1])])

    def children(side: str) -> Ints:
        found = [(getattr(tree, side), np.arange(tree.node_count)) for tree in trees]
        own = [np.where(nodes < 0, itself, nodes) for nodes, itself in found]
        return np.concatenate([nodes + root for nodes, root in zip(own, roots, strict=True)])

    return {
        "roots": roots.reshape(fitted.estimators_.shape),
        "left": children("children_left"),
        "right": children("children_right"),
        "feature": np.concatenate([np.maximum(tree.feature, 0) for tree in trees]),
        "threshold": np.concatenate([tree.threshold for tree in trees]),
        "value": fitted.learning_rate * np.concatenate([tree.value.ravel() for tree in trees]),
        "depth": np.array([max(tree.max_depth for tree in trees)]),
    }
