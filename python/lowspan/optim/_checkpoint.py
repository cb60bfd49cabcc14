"""The stored form of the state. docs/optimizer.md describes it; a change needs a new version."""

from collections.abc import Collection, Sequence
from typing import Any

import torch
from torch import Tensor

from lowspan.optim._layer import MOMENTS, Layer, ProjectedLayer, State, layers_of
from lowspan.optim._settings import Group, plain
from lowspan.optim._shards import is_distributed, mesh_of

VERSION_KEY = "state_version"
"""It is in every group, since `torch.distributed.checkpoint` drops other top-level keys."""
VERSION = 2
_READABLE = (1, 2)
_OF_THE_MODEL = ("params", "param_names", "stacked")
"""The keys that loading leaves as they are."""


def pack(packed: dict[str, Any], groups: Sequence[Group]) -> None:
    """Finishes what torch has packed. No setting is checked, so that saving cannot fail."""
    states = packed["state"]
    for stored, group in zip(packed["param_groups"], groups, strict=True):
        keys = dict(zip(group["params"], stored["params"], strict=True))
        own = {param: dict(states[key]) for param, key in keys.items() if states.get(key)}
        if is_distributed():
            _pad(group, own)
        for param, state in own.items():
            if isinstance(state.get("refreshed_at"), tuple):
                state["refreshed_at"] = torch.tensor(state["refreshed_at"], device="cpu")
            states[keys[param]] = state
        stored.update({key: plain(value) for key, value in stored.items()})


def _pad(group: Group, states: dict[Tensor, State]) -> None:
    """Pads state to the largest rank. A distributed checkpoint is loaded into the tensors of a new
    optimizer's `state_dict`, whose shapes cannot know the saved rank."""
    try:
        layers = layers_of([group], states, ())
    except (TypeError, ValueError):  # settings that name no largest rank
        return
    for param, state in states.items():
        layer = layers[param]
        if isinstance(layer, ProjectedLayer) and layer.fits(state) and state["rank"] < layer.most:
            state.update(layer.at_rank(state, layer.most))


def unpack(
    packed: dict[str, Any], groups: Sequence[Group], unprojected: Collection[str]
) -> tuple[list[Group], dict[Tensor, State]]:
    """These groups with their saved settings, and a checked copy of their state."""
    versions = {_version(stored) for stored in packed["param_groups"]}
    pairs = _matched(packed["param_groups"], groups, lacks_frozen=versions == {1})
    merged, stored_states = list(groups), {}
    for stored, (g, params) in zip(packed["param_groups"], pairs, strict=True):
        own = groups[g]
        merged[g] = (
            {key: own[key] for key in ("state_dtype",) if key in own}
            | {key: value for key, value in stored.items() if key not in _OF_THE_MODEL}
            | {key: own[key] for key in _OF_THE_MODEL if key in own}
            | {VERSION_KEY: VERSION}
        )
        for key, param in zip(stored["params"], params, strict=True):
            if packed["state"].get(key):
                stored_states[param] = packed["state"][key]
    layers = layers_of(merged, stored_states, unprojected)
    return merged, {param: _loaded(layers[param], x) for param, x in stored_states.items()}


def _version(group: Group) -> int:
    if VERSION_KEY not in group:
        raise ValueError(
            f"the state_dict has no {VERSION_KEY}, so it is not from lowspan's GaLoreAdamW; "
            "load the model's weights alone, and start with a new optimizer"
        )
    if group[VERSION_KEY] not in _READABLE:
        raise ValueError(
            f"the state_dict has {VERSION_KEY} {group[VERSION_KEY]!r}, but this lowspan reads "
            f"versions up to {VERSION}; upgrade it"
        )
    return int(group[VERSION_KEY])


def _matched(
    saved: Sequence[Group], groups: Sequence[Group], lacks_frozen: bool
) -> list[tuple[int, list[Tensor]]]:
    """For each saved group, the number of one of `groups` and the parameters that were saved.

    When version 1 was written, `param_groups` left out frozen parameters, and groups of only
    those. The saved names tell which they were, or failing that, they are the ones frozen now.
    """
    candidates = [list(enumerate(list(group["params"]) for group in groups))]
    if lacks_frozen:
        names = {name for stored in saved for name in stored.get("param_names", ())}
        named = [zip(x.get("param_names", ()), x["params"], strict=False) for x in groups]
        for kept in (
            [[param for name, param in pairs if name in names] for pairs in named],
            [[param for param in group["params"] if param.requires_grad] for group in groups],
        ):
            candidates.append([(g, params) for g, params in enumerate(kept) if params])
    sizes = [len(stored["params"]) for stored in saved]
    for pairs in candidates:
        if [len(params) for _, params in pairs] == sizes:
            return pairs
    ours = [len(group["params"]) for group in groups]
    raise ValueError(f"the saved groups have {sizes} parameters, but these have {ours}")


def _loaded(layer: Layer, stored: State) -> State:
    """A checked copy on the parameter's device, in the state's type rather than the parameter's."""
    if not isinstance(layer, ProjectedLayer):
        counts = _counts(layer, stored, "step")
        state: State = layer.new_state() | counts
        for key in MOMENTS:
            state[key].copy_(_tensor(layer, stored, key, tuple(layer.param.shape)))
        return state
    counts = _counts(layer, stored, "step", "rank", "wanted_rank")
    rank = counts["rank"]
    padded = layer.state_shapes(max(rank, layer.most))
    shapes = layer.state_shapes(rank).items()
    tensors = {key: _tensor(layer, stored, key, shape, padded[key]) for key, shape in shapes}
    return counts | {"refreshed_at": _refreshed_at(layer, stored)} | layer.at_rank(tensors, rank)


def _refreshed_at(layer: Layer, stored: State) -> int | tuple[int, ...]:
    x = stored.get("refreshed_at")
    if not layer.stack and isinstance(x, int):
        return x
    if layer.stack and isinstance(x, Tensor) and (x.shape, x.dtype) == (layer.stack, torch.int64):
        return tuple(x.tolist())
    expected = f"{layer.stack[0]} integers in a tensor" if layer.stack else "an integer"
    raise ValueError(f"the saved refreshed_at of {layer.name} is {x!r}, but must be {expected}")


def _counts(layer: Layer, stored: State, *keys: str) -> dict[str, int]:
    for key in keys:
        if not isinstance(stored.get(key), int) or stored[key] < 0:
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
