"""Blocks in which a tensor is worked on, so that it is never copied whole in a wider type."""

import itertools
import math
from collections.abc import Sequence

from torch import Tensor

Tile = tuple[slice, ...]
"""Slices of the leading dimensions."""
WHOLE: Tile = ()

_FEWEST_ENTRIES, _MOST_ENTRIES = 2**16, 2**22


def tiles(shape: Sequence[int], depth: int) -> list[Tile]:
    """Cuts at most `depth` dimensions, into tiles of about an eighth of the tensor.

    That keeps both the scratch space and the number of calls small.
    """
    entries = math.prod(shape)
    if entries <= _FEWEST_ENTRIES:
        return [WHOLE]
    limit = min(max(entries // 8, _FEWEST_ENTRIES), _MOST_ENTRIES)
    cuts = []
    for dim in range(depth):
        below = math.prod(shape[dim + 1 :])
        width = max(1, limit // below)
        cuts.append([slice(start, start + width) for start in range(0, shape[dim], width)])
    return list(itertools.product(*cuts))


def part(x: Tensor, tile: Tile) -> Tensor:
    return x[tile] if tile else x
