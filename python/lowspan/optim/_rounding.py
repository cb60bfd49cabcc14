"""Stochastic rounding of float32 to half precision, with no generator to save or to share."""

import hashlib
import struct
from collections.abc import Sequence
from functools import cache, reduce

import numpy as np
import torch
from torch import Tensor

DROPPED_BITS = {torch.bfloat16: 16, torch.float16: 13}
_PERIOD = 2**16


@cache
def _table(device: torch.device, bits: int) -> Tensor:
    """A fixed shuffle in which all numbers of so many bits are equally common, twice over."""
    order = np.frombuffer(hashlib.shake_128(b"lowspan").digest(8 * _PERIOD), "<u8").argsort()
    return torch.from_numpy(np.tile(order % 2**bits, 2).astype(np.int32)).to(device)


def _noise(x: Tensor, bits: int, seed: Sequence[int], origin: Sequence[int]) -> Tensor:
    """Uniform bits for each entry, which depend only on the seed and on its index.

    This is tabulation hashing: each dimension's index picks a number from the table, at an offset
    that the seed decides, and these are combined by exclusive or.
    """
    table = _table(x.device, bits)
    digest = hashlib.shake_128(struct.pack(f"<{len(seed)}q", *seed)).digest(2 * max(1, x.ndim))
    offsets = struct.unpack(f"<{len(digest) // 2}H", digest)
    keys = []
    for dim, size in enumerate(x.shape):
        start = (offsets[dim] + origin[dim]) % _PERIOD
        line = table if size <= _PERIOD else table.repeat(size // (2 * _PERIOD) + 2)
        shape = (size, *[1] * (x.ndim - 1 - dim))
        keys.append(line.as_strided(shape, [1] * len(shape), start))
    return reduce(torch.bitwise_xor, keys) if keys else table[offsets[0]]


def round_(x: Tensor, dtype: torch.dtype, seed: Sequence[int], origin: Sequence[int]) -> Tensor:
    """Moves each entry to one of its two neighbours in `dtype`, so that its mean is unchanged.

    x is float32, and is the part of a tensor that starts at the index `origin`.
    """
    bits, shift = DROPPED_BITS[dtype], None
    if dtype == torch.float16:
        # Its subnormal numbers are spaced as those from `tiny` to 2·tiny, and are rounded there.
        tiny = torch.finfo(dtype).tiny
        shift = x.sign().mul_(x.abs() < tiny).mul_(tiny)
        x.add_(shift)
    x.view(torch.int32).add_(_noise(x, bits, seed, origin)).bitwise_and_(-(2**bits))
    return x if shift is None else x.sub_(shift)
