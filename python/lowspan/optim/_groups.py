"""Parameter groups from a model and patterns of module names."""

import re
from collections.abc import Iterable
from typing import Any

import torch

from lowspan._warnings import warn
from lowspan.optim._layer import refuse_flat
from lowspan.optim._settings import PROJECTION_KEYS, UNPROJECTED_KEY, Group, looks_stacked

_OTHER_KEYS = ("lr", "betas", "eps", "weight_decay", "correct_bias", "state_dtype")


def param_groups(model: torch.nn.Module, patterns: str | Iterable[str], **keys: Any) -> list[Group]:
    """A projected group with these `keys`, then a plain one for the other parameters.

    The first has the matrices, stacks of experts and convolution kernels of each module in whose
    dotted name one of the regular expressions is found, such as "attn" or r"mlp\\.(up|down)". Both
    carry names. Frozen parameters are included, and take no state unless they are thawed. If
    all the others are frozen, they go in the first group, where they are still not projected.
    """
    if not isinstance(model, torch.nn.Module):
        raise TypeError(f"model is a {type(model).__name__}, but must be a torch.nn.Module")
    for key in keys.keys() - {*PROJECTION_KEYS, *_OTHER_KEYS}:
        known = ", ".join(PROJECTION_KEYS + _OTHER_KEYS)
        raise TypeError(f"unknown key {key!r}; there are {known}")
    if keys.get("rank") is None and keys.get("rtol") is None:
        raise ValueError("give a tolerance (rtol) or a rank")
    named = {
        name: param
        for name, param in model.named_parameters()
        if param.requires_grad or param.is_floating_point()
    }
    for name, param in named.items():
        refuse_flat(param, name)
    first_names = {param: name for name, param in named.items() if param.ndim >= 2}
    matrices = {
        name: first_names[param]
        for name, param in model.named_parameters(remove_duplicate=False)
        if param in first_names
    }

    chosen: set[str] = set()
    tied: dict[str, str] = {}
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        found = _matches(pattern, matrices)
        # A pattern that finds matrices under their first names does not draw in others by a tie.
        chosen |= {name for name in found if found[name] == name} or set(found.values())
        tied |= found
    if not chosen:
        raise ValueError("patterns is empty, but must name the modules to project")
    if left_out := [f"{name} is tied to {to}" for name, to in tied.items() if to not in chosen]:
        warn(
            f"{', '.join(left_out)}, which is not projected; give it a pattern of its own if it "
            "should be",
            topic="tied",
        )

    projected = [name for name in named if name in chosen]
    stacks = [name for name in projected if named[name].ndim == 3 and not _is_kernel(model, name)]
    # torch.distributed.checkpoint loads a file only into groups that have no key beyond the file's.
    if stacks != [name for name in projected if looks_stacked(named[name].shape)]:
        keys.setdefault("stacked", stacks)
    first = [(name, named[name]) for name in projected]
    others = {name: param for name, param in named.items() if name not in chosen}
    if any(param.requires_grad for param in others.values()):
        return [{"params": first} | keys, {"params": list(others.items())}]
    # Schedulers and their checkpoints count the groups, so freezing must not add one to 0.1.0's.
    return [{"params": [*first, *others.items()], UNPROJECTED_KEY: list(others)} | keys]


def _module_name(name: str) -> str:
    return name.rpartition(".")[0]


def _matches(pattern: str, matrices: dict[str, str]) -> dict[str, str]:
    try:
        found = {
            name: to for name, to in matrices.items() if re.search(pattern, _module_name(name))
        }
    except re.error as error:
        raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
    if not found:
        raise ValueError(
            f"{pattern!r} matches no module with a matrix; their names are like "
            f"{list(map(_module_name, matrices))[:8]}"
        )
    return found


def _is_kernel(model: torch.nn.Module, name: str) -> bool:
    """Whether a parameter belongs to a convolution, even through a parametrization."""
    owner = re.sub(r"(^|\.)parametrizations\.\w+$", "", _module_name(name))
    module = model.get_submodule(owner)
    return hasattr(module, "kernel_size") or "conv" in type(module).__name__.lower()
