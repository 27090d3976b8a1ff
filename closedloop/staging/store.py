"""A trained stager on disk, as safetensors: loading one runs none of its author's code."""

import hashlib
import json
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from safetensors import SafetensorError, safe_open
from safetensors.numpy import save

from closedloop.errors import UserError

FORMAT = "closedloop-stager"
FORMAT_VERSION = 1


@dataclass(frozen=True)
class StoredModel:
    """`about` may name the `eeg` and `eog` channels that it needs, and the `subjects` it saw."""

    kind: str
    sizes: dict[str, float]
    arrays: dict[str, np.ndarray]
    about: dict[str, Any] = field(default_factory=dict)
    sha256: str | None = None


def save_model(model: StoredModel, path: Path) -> None:
    description = {"kind": model.kind, "sizes": model.sizes, "about": model.about}
    metadata = {FORMAT: json.dumps({"format_version": FORMAT_VERSION, **description})}
    arrays = {name: np.asarray(array, order="C") for name, array in model.arrays.items()}
    path.write_bytes(save(arrays, metadata))


def load_model(path: Path) -> StoredModel:
    """Read a model's file, or the folder that holds it."""
    if path.is_dir():
        files = sorted(path.glob("*.safetensors"))
        if len(files) != 1:
            raise UserError(f"{path} must hold one .safetensors model, not {len(files)}.")
        path = files[0]
    try:
        with safe_open(path, framework="np") as file:
            metadata, names = file.metadata() or {}, file.keys()
            arrays = {name: np.array(file.get_tensor(name)) for name in names}
    except (SafetensorError, OSError, TypeError) as error:
        raise UserError(f"{path} can't be read as a .safetensors file: {error}.") from None
    try:
        told = json.loads(metadata[FORMAT])
        is_later = told["format_version"] > FORMAT_VERSION
        if not is_later:
            parts = str(told["kind"]), dict(told["sizes"]), arrays, dict(told["about"])
    except (KeyError, ValueError, TypeError):
        raise UserError(f"{path} is not a closedloop staging model.") from None
    if is_later:
        raise UserError(f"{path} was written by a later version of closedloop. Upgrade.")
    if not all(np.isfinite(array).all() for array in arrays.values()):
        raise UserError(f"{path} is damaged: some of its weights are not finite.")
    return StoredModel(*parts, hashlib.sha256(path.read_bytes()).hexdigest())
