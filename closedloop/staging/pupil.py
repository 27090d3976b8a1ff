"""The pupil: a network that reads each window's spectrogram against the sleeper's running past."""

import numpy as np
import torch
from torch import Tensor, nn

from closedloop.arrays import Floats
from closedloop.staging.baseline import running_mean
from closedloop.staging.features import BINS, FRAMES
from closedloop.staging.model import Recurrent, Sizes

RECENT_KEEP = 1 - 1 / 20  # a memory of ten minutes
_CONTEXT = 2 * BINS + 1
_FRAME_WIDTH = 64
_EACH_FRAME = np.full(FRAMES, 1 / FRAMES, dtype=np.float32)
_LONG = 2 * BINS + 1
_MIN_SD = 1.0  # ln(power) of plain noise scatters by 1.28
_MAX_INPUT = 5.0  # standard deviations
_USUAL_SHAPE = -1.8 * np.log1p(np.arange(BINS) / 2)  # of ln(power), by bin
_SHORT_PAST_EPOCHS = 30
_NEIGHBOURS = np.exp(-((np.subtract.outer(np.arange(BINS), np.arange(BINS)) / 7) ** 2))
_SMOOTHING = _NEIGHBOURS / _NEIGHBOURS.sum(axis=0)


class Pupil(Recurrent):
    """Gain, filters and montage hardly matter to it. It has one member."""

    sums_size = _LONG + BINS + 1

    def __init__(self, sizes: Sizes) -> None:
        super().__init__()
        self.context = nn.Sequential(
            nn.Linear(_CONTEXT, _FRAME_WIDTH), nn.SiLU(), nn.Linear(_FRAME_WIDTH, _FRAME_WIDTH)
        )
        self.frame = nn.Linear(BINS, _FRAME_WIDTH)
        self.near = nn.Linear(3 * _FRAME_WIDTH, sizes.width)
        self.far = nn.Linear(3 * sizes.width, sizes.width)
        self.epoch = nn.Linear(2 * sizes.width + _FRAME_WIDTH, sizes.width)
        self.norm = nn.LayerNorm(sizes.width)
        self.add_gru(sizes)

    def with_past(self, epochs: Floats, sums: Floats | None = None) -> tuple[Floats, Floats]:
        """Standardise each bin by the last three hours. Append the trend, the spread and youth."""
        long_sums, recent_sums = (None, None) if sums is None else np.split(sums, [_LONG], -1)
        terms = moments(epochs)
        long, count, long_sums = running_mean(terms, long_sums)
        recent, _, recent_sums = running_mean(terms[..., :BINS], recent_sums, RECENT_KEEP)
        mean, square = np.split(long, 2, axis=-1)
        sd = np.sqrt(np.maximum(square - mean**2, _MIN_SD**2))
        # A short past is all of one stage, whose alpha or spindles must not be taken for normal.
        shape = mean - _USUAL_SHAPE
        normal = mean - (shape - shape @ _SMOOTHING) / (1 + count / _SHORT_PAST_EPOCHS)
        frames = epochs - normal[..., None, :].astype(np.float32)
        frames /= sd[..., None, :].astype(np.float32)
        context = 2 * (recent - mean) / sd, np.log(sd) - 0.5, 2 * count**-0.5
        columns = frames.reshape(*count.shape[:-1], -1), *context
        inputs = np.concatenate(columns, axis=-1, dtype=np.float32)
        return inputs, np.concatenate((long_sums, recent_sums), axis=-1)

    def encode(self, inputs: Tensor) -> Tensor:
        x = inputs.flatten(0, -2).clamp(-_MAX_INPUT, _MAX_INPUT)
        context = self.context(x[:, -_CONTEXT:])
        x = self.frame(x[:, :-_CONTEXT].reshape(-1, FRAMES, BINS))
        x = (x + context[:, None]).relu()
        x = self.near(_in_threes(x, step=2)).relu()
        x = x[:, 1:-1] + self.far(_in_threes(x, step=1)).relu()
        x = self.epoch(torch.cat((x.mean(dim=1), x.amax(dim=1), context), dim=-1))
        return nn.functional.silu(self.norm(x.float())).view(*inputs.shape[:-1], -1)


def moments(epochs: Floats) -> Floats:
    """Return each bin's mean over an epoch's frames, and then its mean square."""
    halves = _EACH_FRAME @ epochs, _EACH_FRAME @ np.square(epochs)
    return np.concatenate(halves, axis=-1, dtype=float)


def _in_threes(frames: Tensor, step: int) -> Tensor:
    """Lay neighbouring frames side by side: a linear layer over them is a fast convolution."""
    count = frames.shape[1] - 2
    return torch.cat([frames[:, first : first + count : step] for first in range(3)], dim=-1)
