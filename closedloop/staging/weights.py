"""Move a torch network's weights to and from a stored model."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np
import torch
from torch import nn

from closedloop.errors import UserError
from closedloop.staging.store import StoredModel

Module = TypeVar("Module", bound=nn.Module)


def arrays_of(network: nn.Module) -> dict[str, np.ndarray]:
    return {name: tensor.numpy() for name, tensor in network.state_dict().items()}


def restore(build: Callable[[], Module], model: StoredModel) -> Module:
    try:
        with torch.device("meta"):  # wrong sizes must not claim any memory
            network = build()
        tensors = {name: torch.from_numpy(array) for name, array in model.arrays.items()}
        network.load_state_dict(tensors, assign=True)
    except (RuntimeError, TypeError, ValueError, KeyError):
        raise UserError("The model is damaged: its weights do not fit its stated sizes.") from None
    return network.eval()
