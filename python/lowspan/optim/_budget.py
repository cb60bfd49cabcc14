"""A hard limit on the bytes of state, and its shares."""

from bisect import bisect_right
from collections.abc import Mapping, Sequence
from typing import Any

from torch import Tensor

from lowspan.optim._layer import Layer, State


class Budget:
    """Counts whole tensors, however they are sharded, so that all processes decide alike.

    A trainable layer that has no state yet is counted at its least rank.
    """

    def __init__(self, limit: int, layers: Sequence[Layer], states: Mapping[Tensor, State]) -> None:
        self._limit = limit
        self._layers = [
            x
            for x in layers
            if x.param.requires_grad or x.param.grad is not None or states.get(x.param)
        ]
        self._states = states

    def require_room(self) -> None:
        needed = sum(map(self._held, self._layers))
        if needed > self._limit:
            plain = sum(self._held(x) for x in self._layers if x.most == 0)
            raise ValueError(
                f"max_state_bytes is {self._limit}, but the state needs {needed} bytes, {plain} "
                "of them for parameters that are not projected; raise it, or lower the ranks"
            )

    def rank_limit(self, layer: Layer) -> int:
        """The largest rank that this layer may take now.

        Its share is the highest cap on all ranks at which the ranks last wanted would fit. It gets
        less while others still hold more than theirs, which they give up at their next refresh.
        """
        others = [x for x in self._layers if x.param is not layer.param]
        held = sum(map(self._held, others))
        wishes = [(x, min(self._entry(x, "wanted_rank", x.most), x.most)) for x in others]

        def needed(cap: int) -> int:
            shares = sum(x.state_bytes(max(x.least, min(wish, cap))) for x, wish in wishes)
            return layer.state_bytes(cap) + max(held, shares)

        if layer.state_bytes(layer.least) + held > self._limit:
            raise ValueError(
                f"max_state_bytes is {self._limit}, which leaves {layer.name} no room for its "
                f"least rank, {layer.least}"
            )
        return max(layer.least, bisect_right(range(layer.most + 1), self._limit, key=needed) - 1)

    def _entry(self, layer: Layer, key: str, default: int) -> int:
        state: Mapping[str, Any] = self._states.get(layer.param, {})
        return int(state.get(key, default))

    def _held(self, layer: Layer) -> int:
        return layer.state_bytes(self._entry(layer, "rank", layer.least))
