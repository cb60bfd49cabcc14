"""Parameter groups from a model and patterns of module names."""

import re
from collections.abc import Iterable
from typing import Any

import torch

from lowspan.optim._layer import refuse_flat
from lowspan.optim._settings import PROJECTION_KEYS, Group

_ADAM_KEYS = ("lr", "betas", "eps", "weight_decay", "correct_bias")


def param_groups(model: torch.nn.Module, patterns: str | Iterable[str], **keys: Any) -> list[Group]:
    """A projected group with these `keys`, then a plain one for the other trainable parameters.

    The first has the matrices and convolution kernels of each module in whose dotted name one of
    the regular expressions is found, such as "attn" or r"mlp\\.(up|down)". Both carry names.
    """
    if not isinstance(model, torch.nn.Module):
        raise TypeError(f"model is a {type(model).__name__}, but must be a torch.nn.Module")
    for key in keys.keys() - {*PROJECTION_KEYS, *_ADAM_KEYS}:
        known = ", ".join(PROJECTION_KEYS + _ADAM_KEYS)
        raise TypeError(f"unknown key {key!r}; there are {known}")
    if keys.get("rank") is None and keys.get("rtol") is None:
        raise ValueError("give a tolerance (rtol) or a rank")
    named = [(name, param) for name, param in model.named_parameters() if param.requires_grad]
    for name, param in named:
        refuse_flat(param, name)
    modules = {name: name.rpartition(".")[0] for name, param in named if param.ndim >= 2}

    chosen: set[str] = set()
    for pattern in [patterns] if isinstance(patterns, str) else patterns:
        try:
            found = {name for name, module in modules.items() if re.search(pattern, module)}
        except re.error as error:
            raise ValueError(f"{pattern!r} is not a regular expression: {error}") from None
        if not found:
            raise ValueError(
                f"{pattern!r} matches no module with a trainable matrix; their names are like "
                f"{list(modules.values())[:8]}"
            )
        chosen |= found
    if not chosen:
        raise ValueError("patterns is empty, but must name the modules to project")

    groups = [
        {"params": [(name, param) for name, param in named if name in chosen]} | keys,
        {"params": [(name, param) for name, param in named if name not in chosen]},
    ]
    return [group for group in groups if group["params"]]
