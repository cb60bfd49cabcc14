"""A hard limit on the bytes of state, and its shares."""

from collections.abc import Iterable

import numpy as np
from numpy.typing import NDArray

from lowspan.optim._layer import Layer, ProjectedLayer, State, States


def _held(layer: Layer, states: States) -> int:
    """A layer that has no state yet is counted at its least rank."""
    return int(layer.state_bytes(states.get(layer.param, {}).get("rank", layer.least)))


def require_room(limit: int, layers: Iterable[Layer], states: States) -> None:
    held = {x: _held(x, states) for x in layers}
    if sum(held.values()) > limit:
        plain = sum(size for x, size in held.items() if x.most == 0)
        raise ValueError(
            f"max_state_bytes is {limit}, but the state needs {sum(held.values())} bytes, {plain} "
            "of them for parameters that are not projected; raise it, or lower the ranks"
        )


class Budget:
    """The accounts of one step, in which a refresh costs the same however many layers there are.

    It counts whole tensors, however they are sharded, so that all processes decide alike. A layer's
    share is the highest cap on all ranks at which the ranks last wanted would fit.
    """

    def __init__(self, limit: int, layers: Iterable[Layer], states: States) -> None:
        self._limit, self._layers, self._states = limit, list(layers), states
        self._caps = np.arange(max(x.most for x in self._layers) + 1)
        self._held = sum(_held(x, states) for x in self._layers)
        self._shares = sum(map(self._share, self._layers), np.zeros_like(self._caps))
        """The bytes that all layers would take under each cap."""

    def make_room(self) -> None:
        """Cuts each layer to its share at once, for the sake of those that have no state yet."""
        require_room(self._limit, self._layers, {})
        cap = self._highest_cap(self._shares)
        for layer in self._layers:
            state = self._states.get(layer.param)
            rank = max(layer.least, min(cap, layer.most))
            if state and isinstance(layer, ProjectedLayer) and state["rank"] > rank:
                self.change(layer, layer.at_rank(state, rank) | {"rank": rank})

    def rank_limit(self, layer: Layer) -> int:
        """The largest rank that this layer may take now.

        It gets less than its share while others still hold more than theirs, which they give up at
        their next refresh.
        """
        held = self._held - _held(layer, self._states)
        if layer.state_bytes(layer.least) + held > self._limit:
            raise ValueError(
                f"max_state_bytes is {self._limit}, which leaves {layer.name} no room for its "
                f"least rank, {layer.least}"
            )
        others = np.maximum(held, self._shares - self._share(layer))
        cap = self._highest_cap(layer.state_bytes(self._caps) + others)
        return max(layer.least, min(cap, layer.most))

    def change(self, layer: Layer, entries: State) -> None:
        """Updates a layer's state, and the accounts with it."""
        self._held -= _held(layer, self._states)
        self._shares -= self._share(layer)
        self._states[layer.param].update(entries)
        self._held += _held(layer, self._states)
        self._shares += self._share(layer)

    def _share(self, layer: Layer) -> NDArray[np.int64]:
        wish = min(self._states.get(layer.param, {}).get("wanted_rank", layer.most), layer.most)
        ranks = np.maximum(layer.least, np.minimum(self._caps, wish))
        return np.asarray(layer.state_bytes(ranks))

    def _highest_cap(self, needed: NDArray[np.int64]) -> int:
        return int(np.searchsorted(needed, self._limit, "right")) - 1
