"""The staging network: a small ensemble of GRUs that runs as one batch."""

from collections.abc import Mapping
from dataclasses import dataclass

import torch
from torch import Tensor, nn

from closedloop.arrays import Floats
from closedloop.stages import STAGES
from closedloop.staging.baseline import BASELINE_SIZE, INPUT_COUNT, with_baseline
from closedloop.staging.features import ENTROPIES

LOOK_AHEAD_EPOCHS = (0, 1, 2, 5)
_MAX_INPUT = 6.0  # standard deviations
_INPUT_NOISE = 0.2


@dataclass(frozen=True)
class Sizes:
    members: int = 3
    width: int = 64
    state: int = 48

    @classmethod
    def of(cls, stored: Mapping[str, float]) -> "Sizes":
        return cls(**{name: int(size) for name, size in stored.items()})


class _Linear(nn.Module):
    """One linear layer for each member, over (members, ..., inputs)."""

    def __init__(self, members: int, inputs: int, outputs: int) -> None:
        super().__init__()
        bound = inputs**-0.5
        self.weight = nn.Parameter(torch.empty(members, inputs, outputs).uniform_(-bound, bound))
        self.bias = nn.Parameter(torch.zeros(members, 1, outputs))

    def forward(self, x: Tensor) -> Tensor:
        return torch.baddbmm(self.bias, x.flatten(1, -2), self.weight).view(*x.shape[:-1], -1)


class Recurrent(nn.Module):
    """A GRU over epochs, which its subclasses encode.

    Sequences are shaped (members, epochs, batch, values); a state has no epochs.
    """

    sizes: Sizes
    sums_size: int
    """How many numbers `with_past` keeps of a sleeper."""

    def with_past(self, epochs: Floats, sums: Floats | None = None) -> tuple[Floats, Floats]:
        """Set (epochs, ...) against those before. Return inputs, and the sums to carry on with."""
        raise NotImplementedError

    def encode(self, inputs: Tensor) -> Tensor:
        raise NotImplementedError

    def add_gru(self, sizes: Sizes) -> None:
        self.sizes = sizes
        members, width, state = sizes.members, sizes.width, sizes.state
        self.from_epoch = _Linear(members, width, 3 * state)
        self.from_state = _Linear(members, state, 3 * state)
        self.live = _Linear(members, state, len(STAGES))
        self.ahead = _Linear(members, state, 16)
        self.hindsight = _Linear(members, 16 * len(LOOK_AHEAD_EPOCHS), len(STAGES))

    def blank_state(self, batch: int) -> Tensor:
        return torch.zeros(self.sizes.members, batch, self.sizes.state)

    def forward(self, inputs: Tensor, state: Tensor, carries: Tensor | None = None) -> Tensor:
        """Return the state after each epoch. Where `carries` is 0, a new recording begins."""
        split = [2 * self.sizes.state, self.sizes.state]
        states = []
        for i, epoch in enumerate(self.from_epoch(self.encode(inputs)).unbind(1)):
            if carries is not None:
                state = state * carries[:, i]
            gates, news = epoch.split(split, dim=-1)
            state_gates, memory = self.from_state(state).split(split, dim=-1)
            reset, keep = torch.sigmoid(gates + state_gates).chunk(2, dim=-1)
            state = torch.lerp(torch.tanh(torch.addcmul(news, reset, memory)), state, keep)
            states.append(state)
        return torch.stack(states, dim=1)

    def look_back(self, states: Tensor) -> Tensor:
        """Return each epoch's logits in the light of the few epochs after it."""
        digest = nn.functional.silu(self.ahead(states))
        last = states.shape[1] - 1
        epochs = torch.arange(last + 1)
        later = [digest.index_select(1, (epochs + n).clamp(max=last)) for n in LOOK_AHEAD_EPOCHS]
        return self.hindsight(torch.cat(later, dim=-1))


class Network(Recurrent):
    """Reads the 17 features."""

    centre: Tensor
    whitening: Tensor
    sums_size = BASELINE_SIZE

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.register_buffer("centre", torch.zeros(INPUT_COUNT))
        self.register_buffer("whitening", torch.eye(INPUT_COUNT))
        self.first = _Linear(sizes.members, INPUT_COUNT + 1, sizes.width)
        self.second = _Linear(sizes.members, sizes.width, sizes.width)
        self.add_gru(sizes)

    def with_past(self, epochs: Floats, sums: Floats | None = None) -> tuple[Floats, Floats]:
        return with_baseline(epochs, sums)

    def encode(self, inputs: Tensor) -> Tensor:
        no_entropy = inputs[..., ENTROPIES.start, None].isnan()
        x = ((inputs - self.centre).nan_to_num(0.0) @ self.whitening).clamp(-_MAX_INPUT, _MAX_INPUT)
        x = torch.cat((x, no_entropy), dim=-1).expand(self.sizes.members, -1, -1, -1)
        if self.training:
            # Against learning each sleeper by heart. One draw for all epochs is far cheaper.
            x = x + _INPUT_NOISE * torch.randn_like(x[:, :1])
        x = nn.functional.silu(self.first(x))
        return x + nn.functional.silu(self.second(x))


def vote(logits: Tensor) -> Tensor:
    """Return the members' mean probabilities."""
    return logits.softmax(dim=-1).mean(dim=0)
