"""A new subspace for a layer, and its moments carried there."""

import math
import warnings
from functools import cache

from torch import Tensor

from lowspan._factorize import decompose
from lowspan._gpu import tensor_obstacle
from lowspan._options import Options
from lowspan._results import SVD
from lowspan.optim._layer import BASES, Layer, ProjectedLayer, State, fill_corner
from lowspan.optim._settings import Settings
from lowspan.optim._shards import ROWS, STACK, local
from lowspan.optim._transport import moved


def due(layer: Layer, state: State) -> list[int]:
    """The matrices to refresh: at step 0 and every gap; or later, if the gradient was zero then."""
    if not isinstance(layer, ProjectedLayer):
        return []
    if not state:
        return list(range(math.prod(layer.stack)))
    period = state["step"] // layer.how.gap
    return [k for k, at in enumerate(layer.refreshed_at(state)) if at // layer.how.gap < period]


def refreshed(
    layer: ProjectedLayer,
    settings: Settings,
    state: State,
    gradient: Tensor,
    chosen: list[int],
    limit: int,
) -> State:
    """The state with the chosen matrices in their gradients' leading singular vectors.

    A stack takes the largest rank that one of them needs, at most `limit`, and the others are
    padded with zeros.
    """
    steps = list(layer.refreshed_at(state))
    rank = wanted = layer.least
    if len(due(layer, state)) < len(steps):  # the chosen ones are catching up with the others
        rank, wanted = max(rank, min(state["rank"], limit)), state["wanted_rank"]
    own, results = layer.own_matrices(), {}
    for k in filter(own.__contains__, chosen):
        index = (k - own.start,) if layer.stack else ()
        found = _leading_vectors(layer, layer.matrix(gradient)[index], limit, seed=state["step"])
        rank = max(rank, found.rank)
        wanted = max(wanted, layer.most if found.rank == limit and not found.converged else rank)
        results[index] = _carried(layer, settings, state, gradient, index, found, steps[k] < 0)
    if layer.param_shards.dim == STACK:
        rank, wanted = layer.param_shards.largest([rank, wanted], gradient.device)

    new = layer.at_rank(state if len(chosen) < len(steps) else {}, rank)
    for index, parts in results.items():
        for key in new:
            target = local(new[key])[index].zero_()
            if key in parts:
                fill_corner(target, parts[key])
    for k in chosen:
        steps[k] = state["step"]
    layer.set_refreshed_at(new, steps)
    return new | {"rank": rank, "wanted_rank": wanted}


def _carried(
    layer: ProjectedLayer,
    settings: Settings,
    state: State,
    gradient: Tensor,
    index: tuple[int, ...],
    found: SVD,
    is_first: bool,
) -> dict[str, Tensor]:
    """One matrix's new bases, and its moments in them if it has any."""
    vectors = dict(zip(BASES, (found.U, layer.shards.cut(found.Vh.T, ROWS)), strict=True))
    bases = {BASES[x]: vectors[x].to(gradient.device, layer.state_dtype) for x in layer.sides}
    if state["step"] == 0:
        return bases
    parts = {key: local(state[key])[index] for key in layer.state_shapes(state["rank"])}
    by_position = not (layer.how.transport or is_first)
    if by_position and found.rank == state["rank"]:
        return parts | bases
    biases = [1 - beta ** state["step"] for beta in (settings.beta1, settings.beta2)]
    for side in layer.sides:
        basis = layer.widened(bases[BASES[side]])
        parts |= moved(layer, parts, side, basis, gradient[index], biases, by_position)
    return {key: x.to(layer.state_dtype) for key, x in parts.items()}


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
