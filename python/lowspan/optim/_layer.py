"""One parameter under its group's settings: its shape as a matrix, and the layout of its state."""

import math
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any

import torch
from torch import Tensor

from lowspan.optim._settings import Group, Layout, Projection, layout_of
from lowspan.optim._shards import ALONE, COLS, ROWS, STACK, Shards, local

State = dict[str, Any]
States = Mapping[Tensor, State]

MOMENTS = ("exp_avg", "exp_avg_sq")
BASES = {ROWS: "left_basis", COLS: "right_basis"}
"""A basis has one column for each direction, the most important first."""
NEVER = -1
"""`refreshed_at` starts here, and falls with each step until a gradient is other than zero. `step`
counts from then on."""


def refuse_flat(param: Tensor, name: str) -> None:
    if getattr(param, "_is_flat_param", False) or getattr(param, "_fsdp_flattened", False):
        raise ValueError(
            f"{name} has been flattened by FullyShardedDataParallel (FSDP1), and has no rows or "
            "columns to project; shard the model with torch.distributed.fsdp.fully_shard (FSDP2)"
        )


class Layer:
    """A parameter whose moments have its own shape, as in AdamW."""

    def __init__(self, param: Tensor, name: str, group: int, layout: Layout) -> None:
        if param.is_complex():
            raise TypeError(f"{name} has type {param.dtype}, but must be real")
        self.param = param
        self.name = name
        self.group = group
        is_double = torch.float64 in (param.dtype, layout.state_dtype)
        self.dtype = torch.float64 if is_double else torch.float32
        """The type of the arithmetic."""
        self.state_dtype = layout.state_dtype or self.dtype
        self.stack: tuple[int, ...] = ()
        """The number of matrices, if this is a stack in which each has its own subspace."""
        self.sides: tuple[int, ...] = ()
        """The dimensions that have a basis."""
        self.least = self.most = 0
        """The range of its rank."""

    def fits(self, state: State) -> bool:
        return not state or self.sides == tuple(side for side, key in BASES.items() if key in state)

    def widened(self, x: Tensor) -> Tensor:
        return x if x.dtype == self.dtype else x.to(self.dtype)

    def state_bytes(self, rank: Any) -> Any:
        """At a rank, or at each of an array of ranks."""
        return 2 * self.param.numel() * self.state_dtype.itemsize

    def new_state(self) -> State:
        return {"step": 0} | {
            key: torch.zeros_like(self.param, dtype=self.state_dtype) for key in MOMENTS
        }


class ProjectedLayer(Layer):
    """A parameter whose moments are those of Lᵀ·G, G·R or Lᵀ·G·R.

    A stack has all its state stacked, at one rank. Where a matrix is sharded, each tensor of its
    state is cut along the dimension that is not the rank.
    """

    def __init__(
        self, param: Tensor, name: str, group: int, layout: Layout, how: Projection, is_stack: bool
    ) -> None:
        super().__init__(param, name, group, layout)
        self.how = how
        shape = tuple(param.shape)
        self.stack = shape[:1] if is_stack else ()
        self.shape = shape[1:] if is_stack else (shape[0], math.prod(shape[1:]))
        """That of one matrix."""
        self.param_shards = Shards.of(param, name, 2 + is_stack)
        self.shards = ALONE if self.param_shards.dim == STACK else self.param_shards
        """The processes that share each matrix."""
        self.sides = how.sides(*self.shape)
        self.free = ROWS + COLS - self.sides[0] if len(self.sides) == 1 else None
        """The dimension that is not projected."""
        self.most = min(*self.shape, how.max_rank or max(self.shape))
        self.least = min(how.min_rank, self.most)

    def matrix(self, part: Tensor) -> Tensor:
        """Rows of the parameter or its gradient, with those of a kernel flattened."""
        return part if self.stack or part.ndim == 2 else part.flatten(1)

    def own_matrices(self) -> range:
        """The matrices of which this process has a part. A single one is number 0."""
        if self.param_shards.dim == STACK:
            return self.param_shards.span(*self.stack)
        return range(math.prod(self.stack))

    def refreshed_at(self, state: State) -> tuple[int, ...]:
        """For each matrix."""
        steps: tuple[int, ...] = state["refreshed_at"] if self.stack else (state["refreshed_at"],)
        return steps

    def set_refreshed_at(self, state: State, steps: Sequence[int]) -> None:
        state["refreshed_at"] = tuple(steps) if self.stack else steps[0]

    def state_shapes(self, rank: Any) -> dict[str, tuple[Any, ...]]:
        moments = (rank if dim in self.sides else self.shape[dim] for dim in (ROWS, COLS))
        bases = {BASES[side]: (*self.stack, self.shape[side], rank) for side in self.sides}
        return dict.fromkeys(MOMENTS, (*self.stack, *moments)) | bases

    def state_bytes(self, rank: Any) -> Any:
        return sum(map(math.prod, self.state_shapes(rank).values())) * self.state_dtype.itemsize

    def at_rank(self, state: State, rank: int) -> State:
        """A copy of the tensors that `state` has, cut or padded with zeros; the others are zero."""
        tensors = {}
        for key, shape in self.state_shapes(rank).items():
            dim = self.free if key in MOMENTS else ROWS
            dim = STACK if self.param_shards.dim == STACK else dim
            own = self.param_shards.cut(torch.empty(shape, device="meta"), dim).shape
            part = local(self.param).new_zeros(own, dtype=self.state_dtype)
            if key in state:
                fill_corner(part, local(state[key]))
            tensors[key] = self.param_shards.wrap(part, dim, shape)
        return tensors

    def new_state(self) -> State:
        state = {"step": 0, "rank": self.least, "wanted_rank": self.most}
        self.set_refreshed_at(state, [NEVER] * math.prod(self.stack))
        return state | self.at_rank({}, self.least)


def fill_corner(target: Tensor, source: Tensor) -> None:
    """Copies the leading rows and columns that both have."""
    rows, cols = map(min, target.shape[ROWS:], source.shape[ROWS:])
    target[..., :rows, :cols] = source[..., :rows, :cols]


def name_in(group: Group, g: int, i: int) -> str:
    return str(group["param_names"][i]) if "param_names" in group else f"{g}.{i}"


def _layer(param: Tensor, name: str, group: int, layout: Layout, state: State) -> Layer:
    how = layout.projection
    if how is not None:
        refuse_flat(param, name)
    if how is None or param.ndim < 2 or param.numel() == 0:
        return Layer(param, name, group, layout)
    # A parameter that has begun as a stack, or as one matrix, goes on as that.
    if isinstance(moment := state.get(MOMENTS[0]), Tensor):
        is_stack = moment.ndim == param.ndim == 3
    else:
        is_stack = how.is_stack(name, param.shape)
    return ProjectedLayer(param, name, group, layout, how, is_stack)


def layers_of(
    groups: Sequence[Group], states: States, unprojected: Collection[str]
) -> dict[Tensor, Layer]:
    """The parameters that train or have trained, each once however often its group lists it."""
    layers = {}
    for g, group in enumerate(groups):
        layout = layout_of(group)
        for i, param in enumerate(group["params"]):
            state = states.get(param, {})
            if state or param.requires_grad or param.grad is not None:
                name = name_in(group, g, i)
                own = replace(layout, projection=None) if name in unprojected else layout
                layers[param] = _layer(param, name, g, own, state)
    return layers
