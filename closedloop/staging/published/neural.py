"""Run one of the papers' networks on NumPy arrays."""

import torch

from closedloop.arrays import Floats
from closedloop.staging.published.networks import EpochNetwork


class Neural:
    def __init__(self, network: EpochNetwork) -> None:
        self._network, self.past = network, network.past

    @torch.no_grad()
    def encode(self, inputs: Floats) -> Floats:
        batches = torch.from_numpy(inputs).float().split(128)
        return torch.cat([self._network.encoder(batch) for batch in batches]).numpy()

    @torch.no_grad()
    def decode(self, codes: Floats, live: bool) -> Floats:
        return self._network.decode(torch.from_numpy(codes), live).softmax(dim=-1).double().numpy()
