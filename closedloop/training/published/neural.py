"""Fit the CNNs and LSTMs with Adam, and stop when the validation subjects no longer gain."""

import copy
import math
from collections.abc import Callable

import torch
from torch import Tensor, nn
from torch.nn.functional import cross_entropy
from tqdm import trange

from closedloop.errors import UserError
from closedloop.staging.published.networks import (
    EpochNetwork,
    Patanaik,
    Recurrent,
    Standardise,
    build_network,
)
from closedloop.staging.published.neural import Neural
from closedloop.staging.store import StoredModel
from closedloop.staging.weights import arrays_of, restore
from closedloop.training.job import Job
from closedloop.training.published.data import Run, joined, load_runs

SIZES: dict[str, dict[str, float]] = {
    "patanaik": {"filters": 32, "hidden": 131, "rounds": 8},
    "sleepnet": {"hidden": 64, "layers": 2, "look_back": 10, "rounds": 20},
    "sleepnet-cnn": {"filters": 8, "rounds": 8},
    "sleepnet-rcnn": {"filters": 8, "hidden": 64, "layers": 2, "look_back": 10, "rounds": 8},
    "cnn1d": {"filters": 12, "hidden": 64, "rounds": 10},
    "lstm": {"hidden": 48, "frame": 25, "rounds": 20},
}
PAPER_SIZES = SIZES | {
    "sleepnet": {"hidden": 1000, "layers": 5, "look_back": 30},
    "sleepnet-cnn": {"filters": 32},
    "sleepnet-rcnn": {"filters": 32, "hidden": 1000, "look_back": 30},
    "lstm": {"frame": 1},
}
BATCH = 64
MAX_ROUND_EPOCHS = 20_000
PATIENCE = 4


def train(job: Job) -> StoredModel:
    training, validation, about = load_runs(job)
    return fit_runs(job, training, validation, about)


def fit_runs(job: Job, training: list[Run], validation: list[Run], about: dict) -> StoredModel:
    torch.manual_seed(job.seed)
    whole = joined(training)
    inputs, codes = torch.from_numpy(whole.inputs), torch.from_numpy(whole.codes)
    sizes = job.sizes | {"inputs": inputs.shape[1]}
    if job.start:
        network = restore(lambda: build_network(job.kind, sizes), job.start)
    else:
        network = build_network(job.kind, sizes)
        if isinstance(network.encoder, Standardise):
            network.encoder.adapt(inputs)
    length = min(network.past + 1, len(codes)) if isinstance(network, Recurrent) else 1

    def batch_loss() -> Tensor:
        firsts = torch.randint(len(codes) - length + 1, (max(BATCH // length, 8), 1))
        picks = (firsts + torch.arange(length)).flatten()
        logits = network.encoder(inputs[picks])
        if isinstance(network, Recurrent):
            logits = network.along(logits.unflatten(0, (-1, length))).flatten(0, 1)
        return cross_entropy(logits, codes[picks])

    def validation_loss() -> float:
        losses = []
        for run, encoded in zip(validation, _encoded(network, validation), strict=True):
            logits = network.decode(encoded, True) if isinstance(network, Recurrent) else encoded
            losses.append(cross_entropy(logits, torch.from_numpy(run.codes), reduction="none"))
        return float(torch.cat(losses).mean())

    steps = max(min(len(codes), MAX_ROUND_EPOCHS) // BATCH, 10)
    _descend(network, batch_loss, validation_loss, steps, job)
    if isinstance(network, Patanaik):
        _fit_context(network, training + validation)
    return StoredModel(job.kind, sizes, arrays_of(network.eval()), about)


def _encoded(network: EpochNetwork, runs: list[Run]) -> list[Tensor]:
    return [torch.from_numpy(Neural(network).encode(run.inputs)) for run in runs]


def _descend(
    network: nn.Module,
    batch_loss: Callable[[], Tensor],
    validation_loss: Callable[[], float],
    steps: int,
    job: Job,
) -> None:
    rounds, rate = int(job.sizes["rounds"]), 3e-4 if job.start else 2e-3
    optimiser = torch.optim.AdamW(network.parameters(), rate)
    schedule = torch.optim.lr_scheduler.CosineAnnealingLR(optimiser, rounds * steps)
    best_loss, best_round, best = math.inf, 0, None
    for done in (bar := trange(rounds, desc="Training", unit="round", disable=not job.progress)):
        network.train()
        for _ in range(steps):
            optimiser.zero_grad()
            batch_loss().backward()
            nn.utils.clip_grad_norm_(network.parameters(), 1.0)
            optimiser.step()
            schedule.step()
        network.eval()
        with torch.no_grad():
            loss = validation_loss()
        bar.set_postfix(loss=f"{loss:.3f}")
        if loss < best_loss:
            best_loss, best_round, best = loss, done, copy.deepcopy(network.state_dict())
        elif done - best_round >= PATIENCE:
            break
    bar.close()
    if best is None:
        raise UserError("Training diverged. Try another --seed.")
    network.load_state_dict(best)


def _fit_context(network: Patanaik, runs: list[Run]) -> None:
    """The second block learns from the first one's answers, in both its live and offline forms."""
    encoded = torch.cat(_encoded(network, runs))
    codes = torch.from_numpy(joined(runs).codes)
    optimiser = torch.optim.AdamW(network.context.parameters(), 0.02)
    for step in range(600):
        first = int(torch.randint(max(len(codes) - 8000, 1), ()))
        span = slice(first, first + 8000)
        optimiser.param_groups[0]["lr"] = 0.02 * (1 - step / 600)
        optimiser.zero_grad()
        cross_entropy(network.decode(encoded[span], live=step % 2 == 0), codes[span]).backward()
        optimiser.step()
