"""The stored form of the state. docs/optimizer.md describes it; a change needs a new version."""

from typing import Any

import torch
from torch import Tensor

from lowspan.optim._layer import MOMENTS, NEVER, Layer, ProjectedLayer, State
from lowspan.optim._settings import Group
from lowspan.optim._shards import is_distributed, local, mesh_of

VERSION_KEY = "state_version"
"""It is in every group, since `torch.distributed.checkpoint` drops other top-level keys."""
VERSION = 1


def require_version(group: Group) -> None:
    if VERSION_KEY not in group:
        raise ValueError(
            f"the state_dict has no {VERSION_KEY}, so it is not from lowspan's GaLoreAdamW; "
            "load the model's weights alone, and start with a new optimizer"
        )
    if group[VERSION_KEY] != VERSION:
        raise ValueError(
            f"the state_dict has {VERSION_KEY} {group[VERSION_KEY]!r}, but this lowspan reads "
            f"version {VERSION}; upgrade it"
        )


def saved(layer: Layer, state: State) -> State:
    """In a distributed job, state is padded to the largest rank. A distributed checkpoint is loaded
    into the tensors of a new optimizer's `state_dict`, whose shapes cannot know the saved rank."""
    if not isinstance(layer, ProjectedLayer) or not is_distributed() or state["rank"] >= layer.most:
        return dict(state)
    parts = {key: local(state[key]) for key in layer.state_shapes(layer.most)}
    return state | layer.stored(parts, layer.most)


def loaded(layer: Layer, stored: State) -> State:
    """A checked copy on the parameter's device, in the state's type rather than the parameter's."""
    if not isinstance(layer, ProjectedLayer):
        counts = _counts(layer, stored, "step")
        state: State = layer.new_state() | counts
        for key in MOMENTS:
            state[key].copy_(_tensor(layer, stored, key, tuple(layer.param.shape)))
        return state
    counts = _counts(layer, stored, "step", "refreshed_at", "rank", "wanted_rank")
    rank = counts["rank"]
    padded = layer.state_shapes(max(rank, layer.most))
    parts = {
        key: local(_tensor(layer, stored, key, shape, padded[key]))
        for key, shape in layer.state_shapes(rank).items()
    }
    return counts | layer.stored(parts, rank)


def _counts(layer: Layer, stored: State, *keys: str) -> dict[str, int]:
    for key in keys:
        if not isinstance(stored.get(key), int) or stored[key] < (
            NEVER if key == "refreshed_at" else 0
        ):
            raise ValueError(
                f"the saved {key} of {layer.name} is {stored.get(key)!r}, but must be a count"
            )
    return {key: stored[key] for key in keys}


def _tensor(layer: Layer, stored: State, key: str, *shapes: tuple[int, ...]) -> Tensor:
    x: Any = stored.get(key)
    if not isinstance(x, torch.Tensor) or tuple(x.shape) not in shapes:
        found = f"has shape {tuple(x.shape)}" if isinstance(x, torch.Tensor) else f"is {x!r}"
        raise ValueError(
            f"the saved {key} of {layer.name} {found}, but must have shape {shapes[0]}"
        )
    if (mesh_of(x) is None) != (mesh_of(layer.param) is None):
        raise ValueError(
            f"only one of {layer.name} and its saved {key} is a DTensor; change the sharding by "
            "loading with torch.distributed.checkpoint"
        )
    return x
