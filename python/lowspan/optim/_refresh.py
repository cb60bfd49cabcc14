"""A new subspace for a layer, and its moments carried there."""

import warnings
from functools import cache

import torch
from torch import Tensor

from lowspan import _core
from lowspan._factorize import decompose
from lowspan._gpu import tensor_obstacle
from lowspan._options import Options
from lowspan._results import SVD
from lowspan.optim._layer import BASES, MOMENTS, ProjectedLayer, State
from lowspan.optim._shards import local
from lowspan.optim._subspace import Subspace


def is_due(layer: ProjectedLayer, state: State) -> bool:
    """At step 0 and every gap; or later, if the gradient was zero then."""
    return bool(state["step"] // layer.how.gap > state["refreshed_at"] // layer.how.gap)


def refreshed(layer: ProjectedLayer, state: State, gradient: Tensor, limit: int) -> State:
    """The state in the gradient's leading singular vectors, at most `limit` of them."""
    found = _leading_vectors(layer, gradient, limit, seed=state["step"])
    bases = (found.U, layer.shards.cut(found.Vh.T, 0))
    new = {BASES[side]: bases[side].to(gradient.device) for side in layer.sides}
    parts = {key: local(state[key]) for key in layer.state_shapes(state["rank"])}
    if state["step"] == 0:
        parts = new
    elif layer.how.transport or found.rank != state["rank"]:
        for side in layer.sides:
            parts |= _moved(layer, side, parts, new[BASES[side]], gradient, state["step"])
    else:
        parts |= new
    counts = {
        "step": state["step"],
        "refreshed_at": state["step"],
        "rank": found.rank,
        "wanted_rank": layer.most if found.rank == limit and not found.converged else found.rank,
    }
    return counts | layer.stored(parts, found.rank)


def _leading_vectors(layer: ProjectedLayer, gradient: Tensor, limit: int, seed: int) -> SVD:
    rows = layer.shards.by_rows(gradient, layer.shape)
    rows = rows if _stays_on_device(rows) else rows.cpu()
    options: Options = {"seed": seed, "comm": layer.shards.group}
    if layer.how.rtol is not None and layer.least < layer.most:
        options |= {"rtol": layer.how.rtol, "max_rank": limit}
        found = decompose(rows, max_basis=_basis_for(limit), **options)[0]
        if found.rank >= layer.least:
            return found
        options |= {"rtol": None, "max_rank": None}
    options["rank"] = layer.least
    return decompose(rows, max_basis=_basis_for(layer.least), **options)[0]


def _stays_on_device(x: Tensor) -> bool:
    reason = tensor_obstacle(x) if x.is_cuda else None
    if reason:
        _warn_once(f"{reason}, so subspaces are refreshed on the host, which is slower")
    return x.is_cuda and not reason


@cache
def _warn_once(text: str) -> None:
    warnings.warn(text, RuntimeWarning, stacklevel=2)


def _basis_for(rank: int) -> int:
    """Singular values that have not converged at twice the rank lie close together, and it matters
    little which of their vectors are kept."""
    return max(2 * rank, 128)


def _moved(
    layer: ProjectedLayer,
    side: int,
    parts: dict[str, Tensor],
    basis: Tensor,
    gradient: Tensor,
    step: int,
) -> dict[str, Tensor]:
    """The moments after one basis has been replaced, and that basis."""
    old = parts[BASES[side]]
    if layer.how.transport:
        overlap = layer.shards.sum(basis.T @ old)
    else:  # as in GaLore, the k-th direction inherits from the k-th
        overlap = torch.eye(basis.shape[1], old.shape[1], dtype=layer.dtype)
    replaced = {BASES[side]: basis}
    prior = _prior(layer, Subspace(layer, parts | replaced).project(gradient))
    biases = [1 - beta**step for beta in (layer.settings.beta1, layer.settings.beta2)]
    corrected = [parts[key] / bias for key, bias in zip(MOMENTS, biases, strict=True)]
    moved = _core.change_basis(
        overlap.cpu().numpy(), *(x.movedim(side, 0).cpu().numpy() for x in (*corrected, prior))
    )
    return replaced | {
        key: torch.from_numpy(x).movedim(0, side).to(basis.device).mul_(bias)
        for key, x, bias in zip(MOMENTS, moved, biases, strict=True)
    }


def _prior(layer: ProjectedLayer, projected: Tensor) -> Tensor:
    """A second moment from one gradient. Single squares may be near zero, so this takes the rank-1
    matrix with the same row and column sums, as Adafactor (Shazeer and Stern) does."""
    squares = projected.square()
    sums = [squares.sum(dim, keepdim=True) for dim in (0, 1)]
    along = 0 if layer.free is None else layer.free
    totals = sums[along] if layer.free is None else layer.shards.sum(sums[along])
    return sums[1 - along] * (totals / totals.sum().clamp_min(torch.finfo(layer.dtype).tiny))
