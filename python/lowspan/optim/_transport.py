"""Adam's moments carried to a new basis, on the device that holds them."""

import torch
from torch import Tensor

from lowspan.optim._layer import BASES, MOMENTS, ProjectedLayer
from lowspan.optim._shards import COLS, ROWS
from lowspan.optim._subspace import Subspace


def change_basis(
    overlap: Tensor, first: Tensor, second: Tensor, prior: Tensor
) -> tuple[Tensor, Tensor]:
    """The rule of `lowspan::change_basis`, which C++ has for the host alone.

    With C the overlap and W = C∘C:

        m ← C·m,   v ← W·max(v − m², 0) + ρ∘(C·m)² + (1 − W·1)∘prior,   ρ = W·min(v, m²) / W·m².
    """
    weights, squares, mean = overlap.square(), first.square(), overlap @ first
    held = torch.minimum(second, squares)
    rho = (weights @ held).div_(weights @ squares).nan_to_num_(nan=1)
    outside = (1 - weights.sum(1, keepdim=True)).clamp_min_(0)
    moved = rho.mul_(mean).mul_(mean).addmm_(weights, held.neg_().add_(second))
    return mean, moved.addcmul_(outside, prior)


def moved(
    layer: ProjectedLayer,
    parts: dict[str, Tensor],
    side: int,
    basis: Tensor,
    gradient: Tensor,
    biases: list[float],
    by_position: bool,
) -> dict[str, Tensor]:
    """One matrix's moments after one of its bases has been replaced, and that basis.

    With `by_position` the k-th direction inherits from the k-th, as in GaLore.
    """
    old = layer.widened(parts[BASES[side]])
    if by_position:
        overlap = torch.eye(basis.shape[1], old.shape[1], dtype=old.dtype, device=old.device)
    else:
        overlap = layer.shards.sum(basis.T @ old)
    replaced = {BASES[side]: basis}
    prior = _prior(layer, Subspace(layer, parts | replaced).project(gradient, False)[0])
    corrected = [layer.widened(parts[key]) / b for key, b in zip(MOMENTS, biases, strict=True)]
    results = change_basis(overlap, *(x.movedim(side, 0) for x in (*corrected, prior)))
    return replaced | {
        key: x.movedim(0, side).mul_(bias)
        for key, x, bias in zip(MOMENTS, results, biases, strict=True)
    }


def _prior(layer: ProjectedLayer, projected: Tensor) -> Tensor:
    """A second moment from one gradient. Single squares may be near zero, so this takes the rank-1
    matrix with the same row and column sums, as Adafactor (Shazeer and Stern) does."""
    squares = projected.square()
    along = ROWS if layer.free is None else layer.free
    totals, others = (squares.sum(dim, keepdim=True) for dim in (along, ROWS + COLS - along))
    totals = totals if layer.free is None else layer.shards.sum(totals)
    return others * (totals / totals.sum().clamp_min(torch.finfo(layer.dtype).tiny))
