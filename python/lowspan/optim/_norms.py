"""The norms of gradients, which tell the ones that are zero or not finite."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lowspan.optim._layer import Layer, ProjectedLayer
from lowspan.optim._shards import COLS, ROWS, mesh_of, sum_over_mesh
from lowspan.optim._tiles import WHOLE, part, tiles

Pending = tuple[list[Layer], Tensor]
"""Layers, and on their device ‖G‖² for each of their matrices in turn."""


def _norm_in_tiles(layer: Layer, gradient: Tensor) -> Tensor:
    """Asked for a wider type, torch would first convert the whole tensor."""
    parts = [part(gradient, tile) for tile in tiles(gradient.shape, gradient.ndim)]
    norms = torch._foreach_norm(parts, 2, layer.dtype)
    norm: Tensor = norms[0] if len(norms) == 1 else torch.linalg.vector_norm(torch.stack(norms))
    return norm


def _squares_of_stack(layer: ProjectedLayer, gradient: Tensor) -> Tensor:
    squares = gradient.new_zeros(layer.stack, dtype=layer.dtype)
    own = layer.own_matrices()
    for tile in [WHOLE] if gradient.dtype == layer.dtype else tiles(gradient.shape, 2):
        norms = torch.linalg.vector_norm(part(gradient, tile), dim=(ROWS, COLS), dtype=layer.dtype)
        part(squares[own.start : own.stop], tile[:1]).addcmul_(norms, norms)
    return squares


def squared_norms(layers: Sequence[Layer], gradients: Sequence[Tensor]) -> list[Pending]:
    """The same on all the processes of a layer, and a multiple where it is replicated.

    There is one sum for each mesh, however many layers there are, and no wait for a device.
    """
    batches: dict[Any, dict[Layer, Tensor]] = defaultdict(dict)
    for layer, gradient in zip(layers, gradients, strict=True):
        batches[mesh_of(layer.param), gradient.device, layer.dtype][layer] = gradient
    pending = []
    for (mesh, _, dtype), batch in batches.items():
        stacks = [x for x in batch if x.stack and isinstance(x, ProjectedLayer)]
        wide = [x for x in batch if not x.stack and batch[x].dtype == dtype]
        narrow = [x for x in batch if not x.stack and batch[x].dtype != dtype]
        norms = [*torch._foreach_norm([batch[x] for x in wide])] if wide else []
        norms += [_norm_in_tiles(x, batch[x]) for x in narrow]
        squares = [torch.stack(norms).square_()] if norms else []
        squares += [_squares_of_stack(x, batch[x]) for x in stacks]
        pending.append(([*wide, *narrow, *stacks], sum_over_mesh(_joined(squares), mesh)))
    return pending


def read(pending: Sequence[Pending]) -> dict[Layer, list[float]]:
    """Waits once for each device."""
    by_device: dict[torch.device, list[Pending]] = defaultdict(list)
    for batch in pending:
        by_device[batch[1].device].append(batch)
    squares = {}
    for batches in by_device.values():
        values = iter(_joined([x for _, x in batches]).tolist())
        for layer in (layer for layers, _ in batches for layer in layers):
            squares[layer] = [next(values) for _ in range(math.prod(layer.stack))]
    return squares


def _joined(vectors: list[Tensor]) -> Tensor:
    return vectors[0] if len(vectors) == 1 else torch.cat(vectors)
