"""One step of the whole optimizer, whether its gradients come all at once or one by one."""

import math
from collections import defaultdict
from collections.abc import Collection, MutableMapping, Sequence
from contextlib import ExitStack
from functools import cached_property

import torch
from torch import Tensor

from lowspan._warnings import warn
from lowspan.optim import _norms
from lowspan.optim._budget import Budget
from lowspan.optim._layer import Layer, ProjectedLayer, State
from lowspan.optim._refresh import due, refreshed
from lowspan.optim._settings import Group, layout_of, settings_of
from lowspan.optim._shards import local_gradient
from lowspan.optim._step import Update, take


class Pass:
    """Reads the groups once, and waits for the device once, unless a subspace is due a refresh.

    `matrices` names the parameters that had rows and columns when they were given.
    """

    def __init__(
        self,
        groups: Sequence[Group],
        layers: dict[Tensor, Layer],
        states: MutableMapping[Tensor, State],
        max_state_bytes: int | None,
        matrices: Collection[str],
    ) -> None:
        self.layers = layers
        self._groups, self._states, self._matrices = groups, states, matrices
        self._settings = [settings_of(group) for group in groups]
        self._max_state_bytes = max_state_bytes
        self._has_room = False
        self._unread: list[_norms.Pending] = []
        """The norms of gradients that have been stepped along unseen."""

    def step_unseen(self, param: Tensor) -> None:
        """Steps without a wait. The device drops one that is not finite, and `finish` warns."""
        layer = self.layers[param]
        if due(layer, self._states.get(param, {})):
            self._step_seen([layer])
            return
        gradient = self._gradient(layer)
        (pending,) = _norms.squared_norms([layer], [gradient])
        squares = pending[1]
        is_finite = (squares.max() if layer.stack else squares[0]) < math.inf
        self._take({layer: gradient}, {}, is_finite)
        self._unread.append(pending)

    def finish(self) -> None:
        """Steps each parameter that still has a gradient."""
        self._step_seen([x for x in self.layers.values() if x.param.grad is not None], True)

    def _step_seen(self, layers: list[Layer], is_last: bool = False) -> None:
        gradients = {layer: self._gradient(layer) for layer in layers}
        pending = _norms.squared_norms(layers, list(gradients.values()))
        squares = _norms.read(pending + self._unread if is_last else pending)
        bad = [x for x, values in squares.items() if not all(map(math.isfinite, values))]
        for layer in bad:
            if gradients.pop(layer, None) is None:
                self._take_back(layer)
        if bad:
            warn(
                f"skipped {', '.join(x.name for x in bad)}: the gradient has NaN or Inf, or its "
                "square overflows",
                RuntimeWarning,
                topic="skipped",
            )
        self._take(gradients, squares)

    def _take_back(self, layer: Layer) -> None:
        """Uncounts a step that the device has dropped."""
        state = self._states[layer.param]
        state["step"] -= 1
        if state["step"] == 0:
            state.clear()

    def _gradient(self, layer: Layer) -> Tensor:
        if not layer.fits(self._states.get(layer.param, {})):
            raise ValueError(
                f"the state of {layer.name} is for another projection; after the first step, a "
                "group must keep its proj_type, and stay projected or plain"
            )
        gradient = local_gradient(layer.param)
        if gradient.layout != torch.strided:
            raise TypeError(f"the gradient of {layer.name} is sparse, but must be dense")
        return gradient

    def _take(
        self,
        gradients: dict[Layer, Tensor],
        squares: dict[Layer, list[float]],
        is_finite: Tensor | None = None,
    ) -> None:
        if new := [layer for layer in gradients if not self._states.get(layer.param)]:
            self._admit(new)
        with ExitStack() as exact:
            for device in {gradient.device.type for gradient in gradients.values()}:
                if torch.is_autocast_enabled(device):
                    exact.enter_context(torch.autocast(device, enabled=False))
            updates: dict[int, list[Update]] = defaultdict(list)
            for layer, gradient in gradients.items():
                state = self._states[layer.param]
                if isinstance(layer, ProjectedLayer) and layer in squares:
                    self._refresh(layer, state, gradient, squares[layer])
                updates[layer.group].append(Update(layer, state, gradient, is_finite))
            for g, batch in updates.items():
                take(self._settings[g], batch)

    @cached_property
    def _budget(self) -> Budget | None:
        if self._max_state_bytes is None:
            return None
        return Budget(self._max_state_bytes, self.layers.values(), self._states)

    def _admit(self, layers: list[Layer]) -> None:
        """Gives layers their first state."""
        if flat := [x.name for x in layers if self._seems_flattened(x)]:
            warn(
                f"a projected group has no rows and columns in {', '.join(flat)}, which will get "
                "plain AdamW and all its state; if a framework flattens parameters, as DeepSpeed "
                "and FSDP1 do, shard with fully_shard (FSDP2) instead",
                RuntimeWarning,
                topic="flattened",
            )
        if self._budget and not self._has_room:
            self._budget.make_room()
            self._has_room = True
        for layer in layers:
            self._states[layer.param].update(layer.new_state())

    def _seems_flattened(self, layer: Layer) -> bool:
        """A vector in a projected group has either been a matrix, or is all that the group has and
        is large enough to have gained from a projection."""
        group = self._groups[layer.group]
        how = layout_of(group).projection if layer.param.ndim < 2 else None
        if how is None:
            return False
        is_alone = layer.group not in self._groups_with_matrices
        return layer.name in self._matrices or (is_alone and layer.param.numel() > 4 * how.min_rank)

    @cached_property
    def _groups_with_matrices(self) -> set[int]:
        return {g for g, x in enumerate(self._groups) if any(p.ndim >= 2 for p in x["params"])}

    def _refresh(
        self, layer: ProjectedLayer, state: State, gradient: Tensor, squares: list[float]
    ) -> None:
        chosen = [k for k in due(layer, state) if squares[k] > 0]
        if not chosen:
            return
        limit = self._budget.rank_limit(layer) if self._budget else layer.most
        entries = refreshed(layer, self._settings[layer.group], state, gradient, chosen, limit)
        if self._budget:
            self._budget.change(layer, entries)
        else:
            state.update(entries)
