"""The arithmetic of one update."""

import math
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from lowspan.optim._layer import MOMENTS, NEVER, Layer, ProjectedLayer, State
from lowspan.optim._settings import Settings
from lowspan.optim._shards import local, mesh_of, sum_over_mesh
from lowspan.optim._subspace import Subspace


def squared_norms(layers: Sequence[Layer], gradients: Sequence[Tensor]) -> list[float]:
    """‖G‖² for each layer, or a multiple where it is replicated, the same on all its processes.

    There is one wait for each device and one sum for each mesh, however many layers there are.
    """
    batches: dict[Any, dict[int, Tensor]] = defaultdict(dict)
    for i, (layer, gradient) in enumerate(zip(layers, gradients, strict=True)):
        key = mesh_of(layer.param), gradient.device, layer.dtype
        batches[key][i] = torch.linalg.vector_norm(gradient, dtype=layer.dtype)
    squares: dict[int, float] = {}
    for (mesh, _, _), norms in batches.items():
        sums = sum_over_mesh(torch.stack(list(norms.values())).square_(), mesh)
        squares.update(zip(norms, sums.tolist(), strict=True))
    return [squares[i] for i in range(len(layers))]


def _adam(settings: Settings, state: State, gradient: Tensor) -> tuple[float, Tensor, Tensor]:
    """Advances the moments, and returns α, m and d of the step α·m/d.

    As in galore-torch, eps is added to √v before the bias is corrected.
    """
    first, second = (local(state[key]) for key in MOMENTS)
    first.lerp_(gradient, 1 - settings.beta1)
    second.mul_(settings.beta2).addcmul_(gradient, gradient, value=1 - settings.beta2)
    state["step"] = step = state["step"] + 1
    alpha = -settings.lr
    if settings.correct_bias:
        alpha *= math.sqrt(1 - settings.beta2**step) / (1 - settings.beta1**step)
    eps = max(settings.eps, math.sqrt(torch.finfo(second.dtype).tiny))  # eps = 0 would give 0/0
    return alpha, first, second.sqrt().add_(eps)


def update(layer: Layer, state: State, gradient: Tensor) -> None:
    """Moves the parameter. A narrower type than the state's is rounded once, at the end."""
    settings = layer.settings
    part = local(layer.param)
    if isinstance(layer, ProjectedLayer):
        weights = layer.matrix(part)
        _add_projected_step(layer, state, gradient, weights)
    else:
        weights = layer.widened(part)
        alpha, first, denominator = _adam(settings, state, gradient)
        weights.addcdiv_(first, denominator, value=alpha)
    if settings.weight_decay > 0:
        weights.mul_(1 - settings.lr * settings.weight_decay)
    if weights.data_ptr() != part.data_ptr():
        part.copy_(weights.view(part.shape))


def _add_projected_step(
    layer: ProjectedLayer, state: State, gradient: Tensor, weights: Tensor
) -> None:
    if state["refreshed_at"] == NEVER:
        return
    subspace = Subspace(layer, state)
    projected = subspace.project(gradient)
    alpha, first, denominator = _adam(layer.settings, state, projected)
    step = torch.div(first, denominator, out=denominator)
    if layer.how.residual:
        subspace.add_with_residual(weights, alpha * layer.how.scale, step, gradient, projected)
    else:
        subspace.add_lifted(weights, alpha * layer.how.scale, step)
