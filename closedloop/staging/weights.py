"""A staging network on disk, as safetensors: loading one runs none of its author's code."""

from dataclasses import asdict, fields
from pathlib import Path

import torch
from safetensors import SafetensorError, safe_open
from safetensors.torch import save

from closedloop.errors import UserError
from closedloop.staging.model import Network, Sizes

KIND = "closedloop-stager"
FORMAT_VERSION = 1


def save_network(network: Network, path: Path) -> None:
    sizes = {name: str(size) for name, size in asdict(network.sizes).items()}
    metadata = {"kind": KIND, "format_version": str(FORMAT_VERSION), **sizes}
    tensors = {name: tensor.contiguous() for name, tensor in network.state_dict().items()}
    path.write_bytes(save(tensors, metadata))


def load_network(path: Path) -> Network:
    if not path.is_file():
        raise UserError(f"There is no staging model at {path}.")
    try:
        with safe_open(path, framework="pt") as file:
            sizes = _read_sizes(path, file.metadata() or {})
            names = file.keys()
            tensors = {name: file.get_tensor(name).float().clone() for name in names}
    except (SafetensorError, OSError) as error:
        raise UserError(f"{path} can't be read as a .safetensors file: {error}.") from None
    try:
        with torch.device("meta"):  # wrong sizes must not claim any memory
            network = Network(sizes)
        network.load_state_dict(tensors, assign=True)
    except RuntimeError:
        raise UserError(f"{path} is damaged: its weights do not fit its stated sizes.") from None
    if not all(tensor.isfinite().all() for tensor in tensors.values()):
        raise UserError(f"{path} is damaged: some of its weights are not finite.")
    return network.eval()


def _read_sizes(path: Path, metadata: dict[str, str]) -> Sizes:
    if metadata.get("kind") != KIND:
        raise UserError(f"{path} is not a closedloop staging model.")

    def count(key: str) -> int:
        text = metadata.get(key, "")
        if not (text.isdecimal() and len(text) < 6 and int(text) > 0):
            raise UserError(f"{path} is damaged: its {key} is {text!r}.")
        return int(text)

    if (version := count("format_version")) > FORMAT_VERSION:
        raise UserError(
            f"{path} has format version {version}, and this closedloop reads version "
            f"{FORMAT_VERSION}. Upgrade closedloop."
        )
    return Sizes(**{field.name: count(field.name) for field in fields(Sizes)})
