"""The optimizer's public face."""

import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from typing import Any

import torch
from torch import Tensor
from torch.optim.optimizer import ParamsT

from lowspan.optim import _checkpoint
from lowspan.optim._backward import Hooks
from lowspan.optim._budget import require_room
from lowspan.optim._layer import Layer, State, States, layers_of, name_in
from lowspan.optim._pass import Pass
from lowspan.optim._settings import (
    PROJECTION_DEFAULTS,
    UNPROJECTED_KEY,
    Group,
    count,
    layout_of,
    plain,
    settings_of,
)

_NAME_SETS = ("_matrices", "_frozen", "_unprojected")


class GaLoreAdamW(torch.optim.Optimizer):
    """AdamW that keeps its moments in a subspace of each gradient, as GaLore (Zhao et al.) does.

    The arguments are those of galore-torch's class. `max_state_bytes` is a hard limit on all
    moments and bases together, and `state_dtype=torch.bfloat16` halves them. A group with `rank` or
    `rtol` is projected. Its keys are:

        rank: A fixed rank.
        rtol: Take the smallest rank that leaves at most this share of the gradient's norm.
        min_rank, max_rank: Limits on the rank that `rtol` gives.
        update_proj_gap: Steps between refreshes of the subspace; 200 by default.
        scale: Multiplies the update; 1 by default.
        proj_type: "std" (default, the shorter side), "reverse_std", "left", "right" or "full".
        transport: Carry the moments to each new subspace; True by default.
        residual: Also step along the gradient outside the subspace; True by default.
        stacked: Whether 3-D parameters are stacks of experts, or the names of those that are.

    Half-precision weights and moments are rounded stochastically. A parameter whose gradient is not
    finite is left as it is, with a `RuntimeWarning`.
    """

    def __init__(
        self,
        params: ParamsT,
        lr: float = 1e-3,
        betas: tuple[float, float] = (0.9, 0.999),
        eps: float = 1e-6,
        weight_decay: float = 0.0,
        correct_bias: bool = True,
        no_deprecation_warning: bool = False,
        *,
        max_state_bytes: int | None = None,
        state_dtype: torch.dtype | None = None,
    ) -> None:
        defaults: Group = {
            "lr": lr,
            "betas": betas,
            "eps": eps,
            "weight_decay": weight_decay,
            "correct_bias": correct_bias,
            _checkpoint.VERSION_KEY: _checkpoint.VERSION,
        }
        if state_dtype is not None:
            defaults["state_dtype"] = state_dtype
        self._max_state_bytes: int | None = None
        # Parameters go by name in these sets, since frameworks replace them in the groups.
        self._matrices: set[str] = set()
        self._frozen: set[str] = set()
        self._unprojected: set[str] = set()
        self._hooks: weakref.WeakSet[Hooks] = weakref.WeakSet()
        super().__init__(params, defaults)
        if max_state_bytes is not None:
            self._max_state_bytes = count("max_state_bytes", max_state_bytes)
        self._require_room(self.param_groups, {}, self._unprojected)

    def __getstate__(self) -> dict[str, Any]:
        own = ("_max_state_bytes", *_NAME_SETS)
        return super().__getstate__() | {name: getattr(self, name) for name in own}

    def __setstate__(self, state: dict[str, Any]) -> None:
        fresh: dict[str, Any] = {name: set() for name in _NAME_SETS}
        fresh["_hooks"] = weakref.WeakSet()
        super().__setstate__(fresh | vars(self) | state)
        for group in (self.defaults, *self.param_groups):
            group[_checkpoint.VERSION_KEY] = _checkpoint.VERSION

    def add_param_group(self, param_group: Group) -> None:
        """Adds a group, with or without names.

        A parameter that was frozen when it came in an earlier group, and has not trained, moves.
        """
        earlier = list(self.param_groups)
        self.param_groups.clear()  # or torch would refuse both of those things
        try:
            super().add_param_group(param_group)
            (group,) = self.param_groups
        finally:
            self.param_groups[:] = earlier
        group.update({key: plain(value) for key, value in group.items() if key != "params"})
        settings_of(group)
        if layout_of(group).projection:
            group.update(PROJECTION_DEFAULTS | group)
        groups = self._joined(group)
        staying = self._unprojected.difference(map(self._names().get, group["params"]))
        unprojected = staying.union(groups[-1].pop(UNPROJECTED_KEY, ()))
        self._require_room(groups, self.state, unprojected)

        self._unprojected = unprojected
        group.pop(UNPROJECTED_KEY, None)
        self.param_groups.append(group)
        for own, joined in zip(self.param_groups, groups, strict=True):
            own.update(joined)
        for i, param in enumerate(group["params"]):
            name = name_in(group, len(earlier), i)
            if param.ndim >= 2:
                self._matrices.add(name)
            (self._frozen.discard if param.requires_grad else self._frozen.add)(name)
        for hooks in self._hooks:
            hooks.watch(group["params"])

    def _joined(self, new: Group) -> list[Group]:
        """Copies of the groups and the new one, with names in all of them or in none."""
        groups = [dict(group) for group in (*self.param_groups, new)]
        has_names = any("param_names" in group for group in groups)
        arriving = set(new["params"])
        for g, group in enumerate(groups):
            named = [(name_in(group, g, i), param) for i, param in enumerate(group["params"])]
            if g < len(self.param_groups):
                for name, param in named:
                    may_move = "param_names" in group and name in self._frozen
                    if param in arriving and (self.state.get(param) or not may_move):
                        raise ValueError(f"{name} appears in more than one parameter group")
                named = [(name, param) for name, param in named if param not in arriving]
            if has_names:
                group["param_names"] = [name for name, _ in named]
            if len(named) < len(group["params"]):
                group["params"] = [param for _, param in named]
        return groups

    # Shapes and branches change at each refresh, which would compile it again and again.
    @torch.compiler.disable  # type: ignore[untyped-decorator]
    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Updates every parameter that has a gradient, and returns what `closure` returned."""
        loss = None
        if closure is not None:
            with torch.enable_grad():
                loss = closure()
        with torch.no_grad():
            self._begin().finish()
        return loss

    def step_in_backward(self) -> ExitStack:
        """Updates each parameter as soon as `backward` has its gradient, which is then freed.

        This lasts until the result is closed, or until the `with` block that it heads ends. Each
        `backward` is one step. To accumulate microbatches, put the last one alone in that block.
        """
        params = [param for group in self.param_groups for param in group["params"]]
        hooks = Hooks(params, self._begin)
        self._hooks.add(hooks)
        return hooks

    def ranks(self) -> dict[str, int]:
        """The rank of each projected parameter that has had a step.

        A parameter goes by its name, or by "group.index" if the groups carry no names.
        """
        return {name: state["rank"] for name, state in self._started() if "rank" in state}

    def state_bytes(self) -> dict[str, int]:
        """The bytes of each parameter's moments and bases, all shards together."""
        return {
            name: sum(v.numel() * v.itemsize for v in state.values() if isinstance(v, Tensor))
            for name, state in self._started()
        }

    def state_dict(self) -> dict[str, Any]:
        """The state, as tensors and plain numbers that `torch.load(weights_only=True)` accepts."""

        def pack(_: object, packed: dict[str, Any]) -> None:
            _checkpoint.pack(packed, self.param_groups)

        with torch.no_grad(), self.register_state_dict_post_hook(pack, prepend=True):
            return super().state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Restores the state and the groups' keys, or raises and leaves both as they were."""
        states: dict[Tensor, State] = {}

        # The base class would cast the state to each parameter's type, so it gets none to see.
        def withhold(_: object, packed: dict[str, Any]) -> dict[str, Any]:
            groups, unpacked = _checkpoint.unpack(packed, self.param_groups, self._unprojected)
            layers = self._require_room(groups, unpacked, self._unprojected)
            if self._max_state_bytes is not None:
                started = [layers[param] for param in unpacked]
                require_room(self._max_state_bytes, started, unpacked)
            states.update(unpacked)
            numbered = [group | {"params": list(map(id, group["params"]))} for group in groups]
            return packed | {"state": {}, "param_groups": numbered}

        with (
            torch.no_grad(),
            self.register_load_state_dict_pre_hook(withhold),
            self.register_load_state_dict_post_hook(lambda _: self.state.update(states), True),
        ):
            super().load_state_dict(state_dict)

    def _begin(self) -> Pass:
        self._opt_called = True  # by which a scheduler knows that a step has come before its own
        layers = layers_of(self.param_groups, self.state, self._unprojected)
        return Pass(self.param_groups, layers, self.state, self._max_state_bytes, self._matrices)

    def _names(self) -> dict[Tensor, str]:
        return {
            param: name_in(group, g, i)
            for g, group in enumerate(self.param_groups)
            for i, param in enumerate(group["params"])
        }

    def _started(self) -> Iterator[tuple[str, State]]:
        names = self._names().items()
        return ((name, self.state[param]) for param, name in names if self.state.get(param))

    def _require_room(
        self, groups: Sequence[Group], states: States, unprojected: set[str]
    ) -> dict[Tensor, Layer]:
        """The least ranks have to fit; higher ones are cut when a parameter joins."""
        layers = layers_of(groups, states, unprojected)  # which refuses what cannot be trained
        if self._max_state_bytes is not None:
            require_room(self._max_state_bytes, layers.values(), {})
        return layers
