"""The optimizer's public face."""

import math
import warnings
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial
from typing import Any

import torch
import torch.distributed as dist
from torch import Tensor
from torch.optim.optimizer import ParamsT

from lowspan.optim import _checkpoint
from lowspan.optim._budget import Budget
from lowspan.optim._layer import Layer, ProjectedLayer, State, layer_of
from lowspan.optim._refresh import is_due, refreshed
from lowspan.optim._settings import PROJECTION_DEFAULTS, Group, count, plain, settings_of
from lowspan.optim._shards import is_distributed, local_gradient, mesh_of
from lowspan.optim._step import squared_norms, update


class GaLoreAdamW(torch.optim.Optimizer):
    """AdamW that keeps its moments in a subspace of each gradient, as GaLore (Zhao et al.) does.

    The arguments are those of galore-torch's class, and `max_state_bytes` is a hard limit on all
    moments and bases together. A group with `rank` or `rtol` is projected. Its keys are:

        rank: A fixed rank.
        rtol: Take the smallest rank that leaves at most this share of the gradient's norm.
        min_rank, max_rank: Limits on the rank that `rtol` gives.
        update_proj_gap: Steps between refreshes of the subspace; 200 by default.
        scale: Multiplies the update; 1 by default.
        proj_type: "std" (default, the shorter side), "reverse_std", "left", "right" or "full".
        transport: Carry the moments to each new subspace; True by default.
        residual: Also step along the gradient outside the subspace; True by default.

    A parameter whose gradient is not finite is left as it is, with a `RuntimeWarning`.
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
    ) -> None:
        defaults = {
            "lr": lr,
            "betas": betas,
            "eps": eps,
            "weight_decay": weight_decay,
            "correct_bias": correct_bias,
            _checkpoint.VERSION_KEY: _checkpoint.VERSION,
        }
        self._max_state_bytes: int | None = None
        super().__init__(params, defaults)
        if max_state_bytes is not None:
            self._max_state_bytes = count("max_state_bytes", max_state_bytes)
        self._require_room(self.param_groups, self.state)

    def __getstate__(self) -> dict[str, Any]:
        return super().__getstate__() | {"_max_state_bytes": self._max_state_bytes}

    def add_param_group(self, param_group: Group) -> None:
        super().add_param_group(param_group)
        group = self.param_groups[-1]
        try:
            group.update({key: plain(value) for key, value in group.items() if key != "params"})
            if settings_of(group).projection:
                group.update(PROJECTION_DEFAULTS | group)
            self._require_room(self.param_groups, self.state)
        except Exception:
            self.param_groups.pop()
            raise

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        """Updates every parameter that has a gradient, and returns what `closure` returned."""
        loss = None
        if closure is not None:
            with torch.enable_grad():
                loss = closure()
        self._update([x for x in _layers(self.param_groups) if x.param.grad is not None])
        return loss

    def step_in_backward(self) -> ExitStack:
        """Updates each parameter as soon as `backward` has its gradient, which is then freed.

        This lasts until the result is closed, or until the `with` block that it heads ends. To
        accumulate microbatches, put the last `backward` alone in that block.
        """
        trained = [
            (g, i, param)
            for g, group in enumerate(self.param_groups)
            for i, param in enumerate(group["params"])
            if param.requires_grad
        ]
        shared = is_distributed() and dist.get_world_size() > 1
        if shared and any(mesh_of(param) is None for _, _, param in trained):
            raise RuntimeError(
                "step_in_backward would see gradients before DistributedDataParallel has averaged "
                "them, and replicas would drift apart; call step(), or shard with fully_shard"
            )
        hooks = ExitStack()
        for g, i, param in trained:
            handle = param.register_post_accumulate_grad_hook(partial(self._update_one, g, i))
            hooks.callback(handle.remove)
        return hooks

    def ranks(self) -> dict[str, int]:
        """The rank of each projected parameter that has had a step.

        A parameter goes by its name, or by "group.index" if the groups carry no names.
        """
        return {x.name: state["rank"] for x, state in self._started() if "rank" in state}

    def state_bytes(self) -> dict[str, int]:
        """The bytes of each parameter's moments and bases, all shards together."""
        return {
            x.name: sum(v.numel() * v.itemsize for v in state.values() if isinstance(v, Tensor))
            for x, state in self._started()
        }

    def state_dict(self) -> dict[str, Any]:
        """The state, as tensors and plain numbers that `torch.load(weights_only=True)` accepts."""

        def pack(_: object, packed: dict[str, Any]) -> None:
            states = packed["state"]
            for key, layer in zip(_keys(packed), _layers(self.param_groups), strict=True):
                if states.get(key):
                    states[key] = _checkpoint.saved(layer, states[key])
            for group in packed["param_groups"]:
                group.update({key: plain(value) for key, value in group.items()})

        with torch.no_grad(), self.register_state_dict_post_hook(pack, prepend=True):
            return super().state_dict()

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        """Restores the state and the groups' keys, or raises and leaves both as they were."""
        states: dict[Tensor, State] = {}

        # The base class would cast the state to each parameter's type, so it gets none to see.
        def withhold(_: object, packed: dict[str, Any]) -> dict[str, Any]:
            states.update(self._unpacked(packed))
            return packed | {"state": {}}

        with (
            torch.no_grad(),
            self.register_load_state_dict_pre_hook(withhold),
            self.register_load_state_dict_post_hook(lambda _: self.state.update(states), True),
        ):
            super().load_state_dict(state_dict)

    def _unpacked(self, packed: dict[str, Any]) -> dict[Tensor, State]:
        theirs, ours = (
            [len(group["params"]) for group in groups]
            for groups in (packed["param_groups"], self.param_groups)
        )
        if theirs != ours:
            raise ValueError(f"the saved groups have {theirs} parameters, but these have {ours}")
        groups = []
        for stored, own in zip(packed["param_groups"], self.param_groups, strict=True):
            _checkpoint.require_version(stored)
            groups.append(stored | {k: own[k] for k in ("params", "param_names") if k in own})
        states = {
            layer.param: _checkpoint.loaded(layer, packed["state"][key])
            for key, layer in zip(_keys(packed), _layers(groups), strict=True)
            if packed["state"].get(key)
        }
        self._require_room(groups, states)
        return states

    def _started(self) -> Iterator[tuple[Layer, State]]:
        layers = _layers(self.param_groups)
        return ((x, self.state[x.param]) for x in layers if self.state.get(x.param))

    def _require_room(self, groups: Sequence[Group], states: dict[Tensor, State]) -> None:
        layers = _layers(groups)  # which refuses the parameters that cannot be trained
        if self._max_state_bytes is not None:
            Budget(self._max_state_bytes, layers, states).require_room()

    def _rank_limit(self, layer: Layer) -> int:
        if self._max_state_bytes is None:
            return layer.most
        budget = Budget(self._max_state_bytes, _layers(self.param_groups), self.state)
        return budget.rank_limit(layer)

    def _update_one(self, g: int, i: int, param: Tensor) -> None:
        if param.grad is not None:
            group = self.param_groups[g]
            self._update([layer_of(param, _name(group, g, i), settings_of(group))])
            param.grad = None

    @torch.no_grad()
    def _update(self, layers: Sequence[Layer]) -> None:
        gradients = [local_gradient(layer.param) for layer in layers]
        for layer, gradient in zip(layers, gradients, strict=True):
            layer.require_fit(self.state.get(layer.param, {}))
            if gradient.layout != torch.strided:
                raise TypeError(f"the gradient of {layer.name} is sparse, but must be dense")
        if not all(self.state.get(layer.param) for layer in layers):
            self._require_room(self.param_groups, self.state)
        squares = squared_norms(layers, gradients)
        if bad := [x.name for x, s in zip(layers, squares, strict=True) if not math.isfinite(s)]:
            warnings.warn(
                f"skipped {', '.join(bad)}: the gradient has NaN or Inf, or its square overflows",
                RuntimeWarning,
                stacklevel=2,
            )
        with ExitStack() as exact:
            for device in {gradient.device.type for gradient in gradients}:
                exact.enter_context(torch.autocast(device, enabled=False))
            for layer, gradient, square in zip(layers, gradients, squares, strict=True):
                if math.isfinite(square):
                    self._update_layer(layer, gradient, is_zero=square == 0)

    def _update_layer(self, layer: Layer, gradient: Tensor, is_zero: bool) -> None:
        state = self.state[layer.param]
        if not state:
            state.update(layer.new_state())
        if isinstance(layer, ProjectedLayer):
            gradient = layer.matrix(gradient)
            if is_due(layer, state) and not is_zero:
                state.update(refreshed(layer, state, gradient, self._rank_limit(layer)))
        update(layer, state, layer.widened(gradient))


def _name(group: Group, g: int, i: int) -> str:
    return str(group["param_names"][i]) if "param_names" in group else f"{g}.{i}"


def _layers(groups: Sequence[Group]) -> list[Layer]:
    layers = []
    for g, group in enumerate(groups):
        settings = settings_of(group)
        for i, param in enumerate(group["params"]):
            layers.append(layer_of(param, _name(group, g, i), settings))
    return layers


def _keys(packed: dict[str, Any]) -> list[Any]:
    return [key for group in packed["param_groups"] for key in group["params"]]
