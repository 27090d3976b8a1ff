"""Which board is wanted, and where it is. This needs no BrainFlow."""

import importlib.util
import re
from collections.abc import Mapping
from dataclasses import dataclass, field

from closedloop.errors import UserError

_PLACES = ("serial_port", "mac_address", "ip_address", "serial_number", "file")


@dataclass(frozen=True)
class Request:
    board: str
    inputs: Mapping[str, str | int] = field(default_factory=dict)
    """BrainFlow's input parameters, by its own names."""
    name: str = ""
    labels: tuple[str, ...] = ()
    scope: str = "machine"

    @property
    def place(self) -> str:
        return next((str(self.inputs[key]) for key in _PLACES if self.inputs.get(key)), "")


def plain_name(board: str) -> str:
    """Turn BrainFlow's `MUSE_2_BOARD` into `muse-2`."""
    words = re.findall(r"[a-z0-9]+", board.lower())
    return "-".join(word for word in words if word not in ("board", "file"))


def split_labels(text: str) -> tuple[str, ...]:
    return tuple(label.strip() for label in text.split(",")) if text.strip() else ()


def check_extra() -> None:
    if importlib.util.find_spec("brainflow") is None:
        raise UserError(
            'Boards need BrainFlow. In closedloop\'s folder, run: pip install ".[boards]". '
            "Its Bluetooth library is free only for non-commercial use."
        )
