"""The arithmetic of a step. Layers go in batches, which share their elementwise calls."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import torch
from torch import Tensor

from lowspan.optim._layer import MOMENTS, Layer, ProjectedLayer, State
from lowspan.optim._rounding import DROPPED_BITS, round_
from lowspan.optim._settings import Settings
from lowspan.optim._shards import local, origin
from lowspan.optim._subspace import Subspace
from lowspan.optim._tiles import WHOLE, Tile, part, tiles

_BATCH_ENTRIES = 2**19
"""A batch ends once its moments have so many entries, which bounds the scratch space."""
_WEIGHTS = "weights"


@dataclass
class Update:
    """One parameter's step.

    A tensor is changed in place if it can be. Otherwise a tile at a time is opened as a copy, and
    committed when it is done.
    """

    layer: Layer
    state: State
    gradient: Tensor
    is_finite: Tensor | None
    """Whether the step is to be taken, if only the device knows that yet."""

    def is_in_place(self, x: Tensor) -> bool:
        return x.dtype == self.layer.dtype and self.is_finite is None

    def open(self, key: str, tile: Tile = WHOLE) -> Tensor:
        x = part(local(self._tensor(key)), tile)
        return x if self.is_in_place(x) else x.to(self.layer.dtype, copy=True)

    def commit(self, key: str, value: Tensor, tile: Tile = WHOLE) -> None:
        """Stores what `open` gave, which is spoilt."""
        whole = self._tensor(key)
        if self.is_in_place(whole):
            return
        target = part(local(whole), tile)
        if target.dtype in DROPPED_BITS:
            start = origin(whole)
            for dim, cut in enumerate(tile):
                start[dim] += cut.start
            seed = self._number(), (_WEIGHTS, *MOMENTS).index(key)
            value = round_(value.float(), target.dtype, seed, start)
        if self.is_finite is None:
            target.copy_(value)
        else:
            torch.where(self.is_finite, value.to(target.dtype), target, out=target)

    def _tensor(self, key: str) -> Tensor:
        return self.layer.param if key == _WEIGHTS else self.state[key]

    def _number(self) -> int:
        """Differs from step to step, even before the steps are counted."""
        if self.state["step"] == 0 and isinstance(self.layer, ProjectedLayer):
            return self.layer.refreshed_at(self.state)[0]
        return int(self.state["step"])


def take(settings: Settings, updates: Sequence[Update]) -> None:
    """Takes the steps of parameters of one group."""
    plain, projected = [], []
    for x in updates:
        if not isinstance(x.layer, ProjectedLayer):
            x.state["step"] += 1
            plain.append(x)
        elif max(steps := x.layer.refreshed_at(x.state)) >= 0:
            x.state["step"] += 1
            projected.append((x, x.layer))
        else:  # there is no subspace yet
            x.layer.set_refreshed_at(x.state, [step - 1 for step in steps])
            for tile in tiles(x.gradient.shape, x.gradient.ndim) if settings.weight_decay else ():
                _finish(settings, x, x.open(_WEIGHTS, tile), tile)

    whole = []
    for x in plain:
        cuts = tiles(x.gradient.shape, x.gradient.ndim)
        in_place = x.is_in_place(x.layer.param) and x.is_in_place(x.state[MOMENTS[0]])
        if in_place or cuts == [WHOLE]:
            whole.append(x)
        else:
            for tile in cuts:
                _take_plain(settings, [x], tile)
    for batch in _batches(whole):
        _take_plain(settings, whole[batch], WHOLE)
    for batch in _batches([x for x, _ in projected]):
        _take_projected(settings, projected[batch])


def _batches(updates: Sequence[Update]) -> Iterator[slice]:
    """They are the same on all processes, since they go by the sizes of whole tensors."""
    start = entries = 0
    for stop, x in enumerate(updates, 1):
        entries += x.state[MOMENTS[0]].numel()
        if entries >= _BATCH_ENTRIES or stop == len(updates):
            yield slice(start, stop)
            start, entries = stop, 0


def _adam(
    settings: Settings, updates: Sequence[Update], gradients: list[Tensor], tile: Tile = WHOLE
) -> tuple[list[Tensor], list[Tensor]]:
    """Advances the moments, and returns m and d of Adam's direction m/d. m is still open.

    As in galore-torch, eps is added to √v before the bias is corrected.
    """
    first, second = ([x.open(key, tile) for x in updates] for key in MOMENTS)
    torch._foreach_lerp_(first, gradients, 1 - settings.beta1)
    torch._foreach_mul_(second, settings.beta2)
    torch._foreach_addcmul_(second, gradients, gradients, 1 - settings.beta2)
    roots = list(torch._foreach_sqrt(second))
    # eps = 0 would give 0/0.
    torch._foreach_add_(roots, [max(settings.eps, _least_root(x.layer)) for x in updates])
    for x, value in zip(updates, second, strict=True):
        x.commit(MOMENTS[1], value, tile)
    return first, roots


def _least_root(layer: Layer) -> float:
    return math.sqrt(torch.finfo(layer.dtype).tiny)


def _step_size(settings: Settings, step: int) -> float:
    if not settings.correct_bias:
        return -settings.lr
    return -settings.lr * (math.sqrt(1 - settings.beta2**step) / (1 - settings.beta1**step))


def _finish(settings: Settings, x: Update, weights: Tensor, tile: Tile) -> None:
    if settings.weight_decay > 0:
        weights.mul_(1 - settings.lr * settings.weight_decay)
    x.commit(_WEIGHTS, weights, tile)


def _take_plain(settings: Settings, updates: Sequence[Update], tile: Tile) -> None:
    gradients = [x.layer.widened(part(x.gradient, tile)) for x in updates]
    first, roots = _adam(settings, updates, gradients, tile)
    weights = [x.open(_WEIGHTS, tile) for x in updates]
    sizes = [_step_size(settings, x.state["step"]) for x in updates]
    torch._foreach_addcdiv_(weights, first, roots, sizes)
    if settings.weight_decay > 0:
        torch._foreach_mul_(weights, 1 - settings.lr * settings.weight_decay)
    for x, moment, value in zip(updates, first, weights, strict=True):
        x.commit(MOMENTS[0], moment, tile)
        x.commit(_WEIGHTS, value, tile)


@dataclass
class _Direction:
    """lift(coordinates) + gain∘G, which starts as the projected gradient."""

    subspace: Subspace
    coordinates: Tensor
    gradient_norms: Tensor | None
    """Only if there is a residual to step along."""
    gain: Tensor | None = None


def _take_projected(settings: Settings, batch: Sequence[tuple[Update, ProjectedLayer]]) -> None:
    directions = []
    for x, layer in batch:
        subspace = Subspace(layer, x.state)
        has_residual = layer.how.residual and subspace.discarded_share() > 0
        directions.append(_Direction(subspace, *subspace.project(x.gradient, has_residual)))
    _apply_adam(settings, [x for x, _ in batch], directions)
    for (x, layer), direction in zip(batch, directions, strict=True):
        _move(settings, x, layer, direction)


def _apply_adam(settings: Settings, updates: list[Update], directions: list[_Direction]) -> None:
    """Turns each P into Adam's step N, and adds φ∘S for what P leaves out, S = G − lift(P).

    S is never formed: lift(N) + φ∘S = lift(N − φ∘P) + φ∘G.
    """
    projected = [x.coordinates for x in directions]
    first, roots = _adam(settings, updates, projected)
    for x, direction, moment, root in zip(updates, directions, first, roots, strict=True):
        direction.coordinates = torch.div(moment, root, out=root)
        x.commit(MOMENTS[0], moment)
    chosen = [i for i, x in enumerate(directions) if x.gradient_norms is not None]
    if chosen:
        floors = [_least_root(updates[i].layer) ** 2 for i in chosen]
        _add_residuals([directions[i] for i in chosen], [projected[i] for i in chosen], floors)


def _add_residuals(
    directions: list[_Direction], projected: list[Tensor], floors: list[float]
) -> None:
    """φ = ‖N‖/‖P‖ is Adam's gain on each column of Lᵀ·G or row of G·R, as in Fira (Chen et al.).

    It is capped so that a discarded direction moves no further on average than a kept one.
    """
    inside = [x.subspace.norms(p) for x, p in zip(directions, projected, strict=True)]
    outside = [x.gradient_norms for x in directions if x.gradient_norms is not None]
    torch._foreach_mul_(inside + outside, inside + outside)
    outside = [x.subspace.scatter(whole) for x, whole in zip(directions, outside, strict=True)]
    torch._foreach_sub_(outside, inside)
    torch._foreach_div_(outside, [x.subspace.discarded_share() for x in directions])
    torch._foreach_maximum_(inside, outside)
    torch._foreach_clamp_min_(inside, floors)  # the gain on a column of zeros has to be finite
    torch._foreach_sqrt_(inside)
    gains = [x.subspace.norms(x.coordinates) for x in directions]
    torch._foreach_div_(gains, inside)
    torch._foreach_addcmul_([x.coordinates for x in directions], gains, projected, -1)
    for x, gain in zip(directions, gains, strict=True):
        x.gain = x.subspace.gather(gain)


def _move(settings: Settings, x: Update, layer: ProjectedLayer, direction: _Direction) -> None:
    subspace = direction.subspace
    alpha = _step_size(settings, x.state["step"]) * layer.how.scale
    coordinates = subspace.gather(direction.coordinates)
    own = local(layer.param)
    is_view = own.ndim == 2 or bool(layer.stack) or own.is_contiguous()
    for tile in [WHOLE] if is_view and x.is_in_place(own) else subspace.tiles(own):
        weights = x.open(_WEIGHTS, tile)
        rows = layer.matrix(weights)
        subspace.add_lifted(rows, tile, alpha, coordinates)
        if direction.gain is not None:
            gain = subspace.coordinates_of(direction.gain, tile)
            rows.addcmul_(subspace.rows(x.gradient, tile), gain, value=alpha)
        if not is_view:
            weights.copy_(rows.view(weights.shape))
        _finish(settings, x, weights, tile)
