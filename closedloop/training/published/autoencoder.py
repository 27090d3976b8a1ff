"""Tsinalis 2016: stacked sparse autoencoders, each on its own class-balanced sample."""

from collections.abc import Callable

import torch
from torch import Tensor, nn
from tqdm import tqdm

from closedloop.errors import UserError
from closedloop.staging.published.networks import Autoencoders, Standardise, build_network
from closedloop.staging.store import StoredModel
from closedloop.staging.weights import arrays_of
from closedloop.training.job import Job
from closedloop.training.published.data import joined, load_runs

SIZES = {"autoencoder": {"members": 6, "hidden": 20, "iterations": 60, "stage_epochs": 400}}
PAPER_SIZES = {"autoencoder": {"members": 20, "stage_epochs": 3000}}
WEIGHT_DECAY, SPARSITY_WEIGHT, SPARSITY = 1e-5, 2.0, 0.2  # the paper's λ, β and ρ
_MIN_STAGE_EPOCHS = 50  # a rarer stage is drawn more than once, or all would be as rare


def train(job: Job) -> StoredModel:
    if job.start:
        raise UserError("An autoencoder ensemble is fitted in one go, not fine-tuned.")
    training, validation, about = load_runs(job)
    torch.manual_seed(job.seed)
    whole = joined(training + validation)
    inputs, codes = torch.from_numpy(whole.inputs), torch.from_numpy(whole.codes)
    sizes = job.sizes | {"inputs": inputs.shape[1]}
    network = build_network(job.kind, sizes)
    assert isinstance(network, Autoencoders) and isinstance(network.encoder, Standardise)
    network.encoder.adapt(inputs)
    encoded = network.encoder(inputs)
    for member in tqdm(network.members, "Training", unit="member", disable=not job.progress):
        picks = balanced_sample(codes, int(job.sizes["stage_epochs"]))
        near = (picks[:, None] + torch.arange(-2, 3)).clamp(0, len(codes) - 1)
        # Half in the live form, so that one model serves both uses.
        near[::2, 3:] = picks[::2, None]
        _fit_member(
            member, encoded[near].flatten(1).sigmoid(), codes[picks], int(sizes["iterations"])
        )
    return StoredModel(job.kind, sizes, arrays_of(network), about)


def balanced_sample(codes: Tensor, most: int) -> Tensor:
    groups = [(codes == code).nonzero().flatten() for code in codes.unique()]
    count = min(max(min(map(len, groups)), _MIN_STAGE_EPOCHS), most)
    return torch.cat(
        [group[torch.randperm(len(group))[torch.arange(count) % len(group)]] for group in groups]
    )


def sparsity_penalty(activity: Tensor) -> Tensor:
    """Return the Kullback-Leibler divergence of each unit's mean activity from ρ, summed."""
    mean, rho = activity.mean(dim=0).clamp(1e-4, 1 - 1e-4), SPARSITY
    return (rho * (rho / mean).log() + (1 - rho) * ((1 - rho) / (1 - mean)).log()).sum()


def _fit_member(member: nn.Module, x: Tensor, codes: Tensor, iterations: int) -> None:
    first, second, _ = (layer for layer in member.children() if isinstance(layer, nn.Linear))
    activity = _pretrain(first, x, 0.5, iterations)
    _pretrain(second, activity, 0.0, iterations)
    _minimise(member, lambda: nn.functional.cross_entropy(member(x - 0.5), codes), iterations)


def _pretrain(layer: nn.Linear, x: Tensor, centre: float, iterations: int) -> Tensor:
    """Teach a layer to reconstruct its input sparsely, and return its activity."""
    decoder = nn.Linear(layer.out_features, layer.in_features)

    def loss() -> Tensor:
        activity = layer(x - centre).sigmoid()
        error = (decoder(activity).sigmoid() - x).square().sum(dim=1).mean() / 2
        return error + SPARSITY_WEIGHT * sparsity_penalty(activity)

    _minimise(nn.ModuleList((layer, decoder)), loss, iterations)
    return layer(x - centre).sigmoid().detach()


def _minimise(module: nn.Module, loss: Callable[[], Tensor], iterations: int) -> None:
    weights = [p for p in module.parameters() if p.dim() > 1]
    optimiser = torch.optim.LBFGS(
        module.parameters(), max_iter=iterations, history_size=10, line_search_fn="strong_wolfe"
    )

    def step() -> Tensor:
        optimiser.zero_grad()
        total = loss() + WEIGHT_DECAY / 2 * sum(weight.square().sum() for weight in weights)
        total.backward()
        return total.detach()

    optimiser.step(step)
