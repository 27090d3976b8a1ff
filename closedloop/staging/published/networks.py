"""The papers' neural networks. Each encodes epochs one by one, and decodes a run of them."""

from collections.abc import Mapping
from itertools import pairwise

import torch
from torch import Tensor, nn

from closedloop.stages import STAGES

CLASSES = len(STAGES)
Sizes = Mapping[str, int]


class EpochNetwork(nn.Module):
    """Decodes each epoch by itself. `past` is how many earlier epochs another kind looks at."""

    past = 0

    def __init__(self, encoder: nn.Module) -> None:
        super().__init__()
        self.encoder = encoder

    def decode(self, codes: Tensor, live: bool) -> Tensor:
        """Turn a night's (epochs, code) into (epochs, logits)."""
        return codes


def around(codes: Tensor, offsets: list[int]) -> Tensor:
    """Return (epochs, offsets, code). The first and last epochs stand in for those beyond them."""
    return codes[
        (torch.arange(len(codes))[:, None] + torch.tensor(offsets)).clamp(0, len(codes) - 1)
    ]


class Standardise(nn.Module):
    mean: Tensor
    scale: Tensor

    def __init__(self, count: int) -> None:
        super().__init__()
        self.register_buffer("mean", torch.zeros(count))
        self.register_buffer("scale", torch.ones(count))

    def adapt(self, inputs: Tensor) -> None:
        self.mean, self.scale = inputs.mean(dim=0), inputs.std(dim=0) + 1e-3

    def forward(self, x: Tensor) -> Tensor:
        return ((x - self.mean) / self.scale).clamp(-6, 6)


def _convolutions(*widths: int) -> list[nn.Module]:
    layers: list[nn.Module] = []
    for before, after in pairwise(widths):
        layers += [nn.Conv2d(before, after, 3, padding=1), nn.MaxPool2d(2), nn.ReLU()]
    return [*layers, nn.Flatten()]


class Patanaik(EpochNetwork):
    """A CNN, and an MLP over its probabilities and its stages for the five epochs on each side."""

    past = 5

    def __init__(self, sizes: Sizes) -> None:
        width, hidden = sizes["filters"], sizes["hidden"]
        convolutions = _convolutions(3, width, width * 3 // 2, 2 * width)
        dense = nn.Linear(2 * width * 16, hidden), nn.ReLU(), nn.Dropout(0.3)
        super().__init__(nn.Sequential(*convolutions, *dense, nn.Linear(hidden, CLASSES)))
        self.context = nn.Sequential(nn.Linear(16, 20), nn.Tanh(), nn.Linear(20, CLASSES))

    def decode(self, codes: Tensor, live: bool) -> Tensor:
        before = [-5, -4, -3, -2, -1]
        offsets = [*before, 0, *(before[::-1] if live else range(1, 6))]
        stages = around(codes.argmax(dim=-1), offsets) / 2 - 1
        return self.context(torch.cat((3 * codes.softmax(dim=-1), stages), dim=-1))


class Recurrent(EpochNetwork):
    """SLEEPNET's LSTM over the codes of the last few epochs."""

    def __init__(self, encoder: nn.Module, code: int, sizes: Sizes) -> None:
        super().__init__(encoder)
        self.past, layers = sizes["look_back"] - 1, sizes["layers"]
        dropout = 0.1 * (layers > 1)
        self.memory = nn.LSTM(code, sizes["hidden"], layers, batch_first=True, dropout=dropout)
        self.out = nn.Linear(sizes["hidden"], CLASSES)

    def along(self, codes: Tensor) -> Tensor:
        """Turn (runs, epochs, code) into logits for every epoch of each run."""
        return self.out(self.memory(codes)[0])

    def decode(self, codes: Tensor, live: bool) -> Tensor:
        return self.along(around(codes, list(range(-self.past, 1))))[:, -1]


class _WithinEpoch(nn.Module):
    """Dwivedi's LSTM along the raw epoch, `frame` samples a step."""

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.frame = sizes["frame"]
        self.memory = nn.LSTM(sizes["inputs"] * self.frame, sizes["hidden"], batch_first=True)
        self.out = nn.Linear(sizes["hidden"], CLASSES)

    def forward(self, x: Tensor) -> Tensor:
        steps = x.unfold(-1, self.frame, self.frame).transpose(1, 2).flatten(2)
        return self.out(self.memory(steps)[0][:, -1])


class Autoencoders(EpochNetwork):
    """Tsinalis's ensemble. Live, an epoch stands in for the two that have not yet come."""

    past = 2

    def __init__(self, sizes: Sizes) -> None:
        super().__init__(Standardise(sizes["inputs"]))
        hidden = sizes["hidden"]
        self.members = nn.ModuleList(
            nn.Sequential(
                *(nn.Linear(5 * sizes["inputs"], hidden), nn.Sigmoid()),
                *(nn.Linear(hidden, hidden), nn.Sigmoid(), nn.Linear(hidden, CLASSES)),
            )
            for _ in range(sizes["members"])
        )

    @staticmethod
    def with_neighbours(codes: Tensor, live: bool) -> Tensor:
        """Return five epochs' features, mapped into 0 to 1."""
        return around(codes, [-2, -1, 0, 0, 0] if live else [-2, -1, 0, 1, 2]).flatten(1).sigmoid()

    def decode(self, codes: Tensor, live: bool) -> Tensor:
        x = self.with_neighbours(codes, live) - 0.5
        return torch.stack([member(x).softmax(dim=-1) for member in self.members]).mean(dim=0).log()


def _spectrogram_cnn(sizes: Sizes, outputs: int) -> nn.Module:
    width = sizes["filters"]
    convolutions = _convolutions(1, width, 2 * width, 4 * width)
    return nn.Sequential(*convolutions, nn.Dropout(0.2), nn.Linear(4 * width * 3 * 16, outputs))


def _raw_cnn(sizes: Sizes) -> nn.Module:
    width, layers = sizes["filters"], []
    for before, after, pool in ((sizes["inputs"], width, 10), (width, 2 * width, 25)):
        convolution = nn.Conv1d(before, after, 9, padding=4)
        layers += [convolution, nn.BatchNorm1d(after), nn.ReLU(), nn.MaxPool1d(pool)]
    dense = nn.Linear(2 * width * 12, sizes["hidden"]), nn.ReLU()
    return nn.Sequential(*layers, nn.Flatten(), *dense, nn.Linear(sizes["hidden"], CLASSES))


def build_network(kind: str, stored_sizes: Mapping[str, float]) -> EpochNetwork:
    """`inputs` among the sizes is the length of an input's first axis."""
    sizes = {name: int(size) for name, size in stored_sizes.items()}
    match kind:
        case "patanaik":
            return Patanaik(sizes)
        case "autoencoder":
            return Autoencoders(sizes)
        case "sleepnet":
            return Recurrent(Standardise(sizes["inputs"]), sizes["inputs"], sizes)
        case "sleepnet-cnn":
            return EpochNetwork(_spectrogram_cnn(sizes, CLASSES))
        case "sleepnet-rcnn":
            code = sizes["hidden"]  # normalised, or the CNN soon saturates the LSTM for good
            encoder = nn.Sequential(_spectrogram_cnn(sizes, code), nn.BatchNorm1d(code))
            return Recurrent(encoder, code, sizes)
        case "cnn1d":
            return EpochNetwork(_raw_cnn(sizes))
        case "lstm":
            return EpochNetwork(_WithinEpoch(sizes))
    raise KeyError(kind)
