"""The compressed feature set of Patanaik 2018, version 1."""

import hashlib
import math
import struct
import zlib
from pathlib import Path

import numpy as np

from closedloop.arrays import Floats
from closedloop.dsp.spectrograms import SHAPE
from closedloop.errors import UserError

MAX_EPOCHS = 5760  # 48 h
_HEADER = struct.Struct("<3sBBBBh??")
_HASH_BYTES = 20
_EPOCH_BYTES = 4 * math.prod(SHAPE)
MAX_BYTES = MAX_EPOCHS * _EPOCH_BYTES + 2**20


def encode_cfs(spectrograms: Floats, compressed: bool = True) -> bytes:
    if not 0 < len(spectrograms) <= MAX_EPOCHS:
        raise UserError(f"CFS holds 1 to {MAX_EPOCHS} epochs (48 h), not {len(spectrograms)}.")
    payload = spectrograms.astype("<f4").tobytes()
    header = _HEADER.pack(b"CFS", 1, *SHAPE[::-1], len(spectrograms), compressed, True)
    digest = hashlib.sha1(payload, usedforsecurity=False).digest()
    return header + digest + (zlib.compress(payload, 1) if compressed else payload)


def decode_cfs(content: bytes, name: str = "The upload") -> Floats:
    """Return (epochs, 3, 32, 32). It never inflates more than the header announces."""
    if len(content) < _HEADER.size or content[:3] != b"CFS":
        raise UserError(f"{name} is not a CFS file.")
    _, version, *shape, epochs, compressed, hashed = _HEADER.unpack_from(content)
    if version != 1 or tuple(shape[::-1]) != SHAPE:
        raise UserError(f"{name} is CFS version {version}, sized {shape}; only version 1 is read.")
    if not 0 < epochs <= MAX_EPOCHS:
        raise UserError(f"{name} claims {epochs} epochs; the limit is {MAX_EPOCHS} (48 h).")
    start, size = _HEADER.size + _HASH_BYTES * hashed, epochs * _EPOCH_BYTES
    payload = content[start:]
    if compressed:
        try:
            payload = zlib.decompressobj().decompress(payload, size + 1)
        except zlib.error as error:
            raise UserError(f"{name} is damaged: {error}.") from None
    if len(payload) != size:
        which = "more" if len(payload) > size else "less"
        raise UserError(f"{name} holds {which} than the {epochs} epochs of its header.")
    if (
        hashed
        and hashlib.sha1(payload, usedforsecurity=False).digest() != content[_HEADER.size : start]
    ):
        raise UserError(f"{name} is damaged: its hash does not match.")
    return np.frombuffer(payload, "<f4").reshape(epochs, *SHAPE)


def read_cfs(path: Path) -> Floats:
    if not path.is_file():
        raise UserError(f"There is no recording at {path}.")
    if path.stat().st_size > MAX_BYTES:
        raise UserError(f"{path} is too large: the limit is {MAX_EPOCHS} epochs (48 h).")
    return decode_cfs(path.read_bytes(), str(path))
