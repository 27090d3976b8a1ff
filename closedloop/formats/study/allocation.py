"""Deal stim and sham, and keep the result from being read by accident."""

import base64
import json
import random
import secrets
import zlib
from dataclasses import dataclass

_BLOCK = 4
_CODE_LETTERS = "BCDFGHJKLNPQRVWXZ23456789"  # none that could spell a condition


@dataclass(frozen=True)
class Allocation:
    participant: str
    night: int
    code: str
    condition: str


def sealed_allocation(names: list[str], nights_each: int, seed: int | None) -> bytes:
    """Of every four participants in a row, two get their block of stim nights first."""
    seed = secrets.randbits(128) if seed is None else seed
    draw = random.Random(seed)
    orders: list[tuple[str, ...]] = []
    while (left := len(names) - len(orders)) > 0:
        size = min(left + left % 2, _BLOCK)
        orders += draw.sample([("stim", "sham"), ("sham", "stim")] * (size // 2), size)
    rows = [
        [name, night, "".join(draw.choices(_CODE_LETTERS, k=8)), condition]
        for name, order in zip(names, orders, strict=False)
        for night, condition in enumerate([c for c in order for _ in range(nights_each)], 1)
    ]
    return base64.encodebytes(zlib.compress(json.dumps({"seed": seed, "rows": rows}).encode()))


def unsealed(sealed: bytes) -> list[Allocation]:
    rows = json.loads(zlib.decompress(base64.decodebytes(sealed)))["rows"]
    return [Allocation(*row) for row in rows]
