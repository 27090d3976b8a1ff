"""Train a lab's own stager on a data set, test it on other subjects, and write it with its card."""

import importlib
import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np

from closedloop import __version__
from closedloop.errors import UserError, nearest
from closedloop.formats.atomic import write_text
from closedloop.formats.dataset import Entry, open_dataset
from closedloop.stages import STAGES
from closedloop.staging.choose import find_model, stager_of
from closedloop.staging.store import StoredModel, save_model
from closedloop.training.evaluation import collect, describe, evaluate
from closedloop.training.job import Job

TRAINERS = {
    "gru": "gru",
    **dict.fromkeys(("patanaik", "sleepnet", "sleepnet-cnn", "sleepnet-rcnn"), "published.neural"),
    **dict.fromkeys(("cnn1d", "lstm"), "published.neural"),
    "autoencoder": "published.autoencoder",
    **dict.fromkeys(("elm", "logistic", "lda", "qda", "boosting", "mlp"), "published.classical"),
}
"""Each kind's module in this package. It has `SIZES`, `PAPER_SIZES` and `train(job)`."""
_KIND_OF = {"pair": "gru"}  # a pair can only be fine-tuned
VALIDATION_SHARE = 0.15
FEW_EPOCHS = 200


def train(
    dataset: Path,
    kind: str,
    out: Path,
    *,
    seed: int = 0,
    start: str | None = None,
    sizes: Sequence[str] = (),
    test_share: float = 0.2,
    progress: bool = True,
) -> str:
    """Write `out`/model.safetensors and `out`/README.md, and return the card."""
    if kind not in TRAINERS:
        guess = f'Did you mean "{nearest(kind, TRAINERS)}"?'
        raise UserError(f"--kind {kind} is not one of {', '.join(TRAINERS)}. {guess}")
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise UserError(f"{out} exists, and a model is never overwritten. Choose another --out.")
    if not 0 <= test_share < 1 or seed < 0:
        raise UserError("--test-share must be from 0 to below 1, and --seed not negative.")
    module = importlib.import_module(f"closedloop.training.{TRAINERS[kind]}")
    first = find_model(start) if start else None
    if first and ((own := _KIND_OF.get(first.kind, first.kind)) != kind or sizes):
        raise UserError(f"--from {start} is a {own} model, and keeps its kind and sizes.")
    chosen = first.sizes if first else _sizes(module.SIZES[kind], module.PAPER_SIZES[kind], sizes)
    entries = open_dataset(dataset)
    seen_before = first.about.get("subjects", []) if first else []
    training, validation, test = split(entries, test_share, seed, seen_before)
    job = Job(kind, training, validation, chosen, seed, progress, first)
    out.mkdir(parents=True, exist_ok=True)
    model: StoredModel = module.train(job)
    eeg, eog = Counter((entry.eeg, entry.eog) for entry in training).most_common(1)[0][0]
    subjects = sorted({entry.subject for entry in training + validation} | {*seen_before})
    about = {"eeg": eeg, "eog": eog, "subjects": subjects, "seed": seed, **model.about}
    model = replace(model, about=about)
    save_model(model, out / "model.safetensors")
    card = _card(model, job, test, start)
    write_text(out / "README.md", card)
    return card


def split(
    entries: Sequence[Entry], test_share: float, seed: int, seen: Sequence[str] = ()
) -> tuple[list[Entry], list[Entry], list[Entry]]:
    """Deal whole subjects into training, validation and test. None that is `seen` is tested."""
    subjects = np.random.default_rng(seed).permutation(sorted({e.subject for e in entries}))
    if len(subjects) < 2:
        raise UserError(
            "Training needs two subjects or more: one to fit, one to know when to stop."
        )
    count = min(math.ceil(test_share * len(subjects)), len(subjects) - 2)
    test = [subject for subject in subjects if subject not in seen][:count]
    rest = [subject for subject in subjects if subject not in test]
    validation = rest[: max(round(VALIDATION_SHARE * len(rest)), 1)]
    return (
        [e for e in entries if e.subject in rest and e.subject not in validation],
        [e for e in entries if e.subject in validation],
        [e for e in entries if e.subject in test],
    )


def _sizes(
    default: Mapping[str, float], paper: Mapping[str, float], texts: Sequence[str]
) -> dict[str, float]:
    sizes = dict(default)
    for text in texts:
        name, _, value = text.partition("=")
        if text == "paper":
            sizes |= paper
        elif name not in sizes:
            raise UserError(f"--size takes paper, or NAME=NUMBER for one of: {', '.join(sizes)}.")
        else:
            try:
                sizes[name] = type(default[name])(value)
            except ValueError:
                sizes[name] = 0
            if not 0 < sizes[name] <= 1e6:
                raise UserError(
                    f"--size {text}: it must be a number above 0, like {default[name]}."
                )
    return sizes


def _card(model: StoredModel, job: Job, test: list[Entry], start: str | None) -> str:
    def names(entries: list[Entry]) -> str:
        return ", ".join(sorted({entry.subject for entry in entries})) or "none"

    counts = Counter(code for entry in job.training for code in entry.load().codes.tolist())
    lines = [
        f"# A {model.kind} stager\n",
        f"Trained by closedloop {__version__} with seed {job.seed}"
        + (f", starting from the model `{Path(start).name}`." if start else ".")
        + " Name this folder as `staging.model`.\n",
        f"- Channels: {', '.join([*model.about['eeg'], *model.about['eog']])}",
        f"- Sizes: {', '.join(f'{name} {size:g}' for name, size in model.sizes.items())}",
        f"- Training subjects: {names(job.training)}",
        f"- Training epochs: {', '.join(f'{s} {counts[i]}' for i, s in enumerate(STAGES))}",
        f"- Validation subjects: {names(job.validation)}",
        f"- Test subjects: {names(test)}\n",
    ]
    if scarce := [stage for code, stage in enumerate(STAGES) if counts[code] < FEW_EPOCHS]:
        lines.append(
            f"**It saw fewer than {FEW_EPOCHS} epochs of {', '.join(scarce)}, and may take them "
            "for another stage. Check it on whole nights before it gates a sound.**\n"
        )
    if not test:
        return "\n".join([*lines, "No subject was left to test it on.\n"])
    result = evaluate(collect(lambda: stager_of(model), test, live=True), job.seed)
    return "\n".join([*lines, "## Live, on the test subjects\n", describe(result), ""])
