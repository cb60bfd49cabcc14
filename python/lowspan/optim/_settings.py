"""The keys of a parameter group, and what they may hold."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from lowspan._checks import flag, integer, real

Group = dict[str, Any]

PROJECTION_DEFAULTS: Group = {
    "update_proj_gap": 200,
    "scale": 1.0,
    "proj_type": "std",
    "transport": True,
    "residual": True,
}
PROJECTION_KEYS = ("rank", "rtol", "min_rank", "max_rank", *PROJECTION_DEFAULTS)

_PROJ_TYPES = ("std", "reverse_std", "left", "right", "full")


@dataclass(frozen=True)
class Projection:
    """How a group is projected. A fixed rank is both `min_rank` and `max_rank`."""

    rtol: float | None
    min_rank: int
    max_rank: int | None
    gap: int
    scale: float
    proj_type: str
    transport: bool
    residual: bool

    def sides(self, rows: int, cols: int) -> tuple[int, ...]:
        """The dimensions that a basis shortens: 0 from the left, and 1 from the right."""
        shorter = 1 if rows >= cols else 0
        by_type = {"std": (shorter,), "reverse_std": (1 - shorter,), "left": (0,), "right": (1,)}
        return by_type.get(self.proj_type, (0, 1))


@dataclass(frozen=True)
class Settings:
    lr: float
    beta1: float
    beta2: float
    eps: float
    weight_decay: float
    correct_bias: bool
    projection: Projection | None


def count(name: str, value: Any) -> int:
    if integer(name, value) < 1:
        raise ValueError(f"{name} is {value}, but must be at least 1")
    return int(value)


def _real(name: str, value: Any, below: float = math.inf) -> float:
    if isinstance(value, torch.Tensor) and value.numel() == 1:
        value = value.item()
    if not 0 <= real(name, value) < below:
        limit = "finite" if below == math.inf else f"below {below}"
        raise ValueError(f"{name} is {value}, but must be at least 0 and {limit}")
    return float(value)


def _rank_range(group: Group) -> tuple[int, int | None]:
    rank, least, most = (
        None if group.get(key) is None else count(key, group[key])
        for key in ("rank", "min_rank", "max_rank")
    )
    if rank is not None and group.get("rtol") is not None:
        raise ValueError("rank fixes the rank, and cannot go with rtol; use max_rank to cap it")
    given = [value for value in (least, rank, most) if value is not None]
    if given != sorted(given):
        raise ValueError(
            f"min_rank is {least}, rank is {rank} and max_rank is {most}, but must not decrease"
        )
    return (least or 1, most) if rank is None else (rank, rank)


def _projection(group: Group) -> Projection | None:
    if group.get("rank") is None and group.get("rtol") is None:
        for key in ("min_rank", "max_rank"):
            if group.get(key) is not None:
                raise ValueError(f"a group has {key}, which does nothing without rtol")
        return None
    keys = PROJECTION_DEFAULTS | group
    if keys["proj_type"] not in _PROJ_TYPES:
        raise ValueError(f"proj_type is {keys['proj_type']!r}, but must be one of {_PROJ_TYPES}")
    return Projection(
        None if keys.get("rtol") is None else _real("rtol", keys["rtol"], below=1),
        *_rank_range(keys),
        gap=count("update_proj_gap", keys["update_proj_gap"]),
        scale=_real("scale", keys["scale"]),
        proj_type=keys["proj_type"],
        transport=flag("transport", keys["transport"]),
        residual=flag("residual", keys["residual"]),
    )


def settings_of(group: Group) -> Settings:
    """Reads a group afresh, since schedulers and users change its keys between steps."""
    try:
        beta1, beta2 = group["betas"]
    except (TypeError, ValueError):
        raise ValueError(f"betas is {group['betas']!r}, but must be two numbers") from None
    return Settings(
        lr=_real("lr", group["lr"]),
        beta1=_real("betas[0]", beta1, below=1),
        beta2=_real("betas[1]", beta2, below=1),
        eps=_real("eps", group["eps"]),
        weight_decay=_real("weight_decay", group["weight_decay"]),
        correct_bias=flag("correct_bias", group["correct_bias"]),
        projection=_projection(group),
    )


def plain(value: Any) -> Any:
    """The value without NumPy scalars, which `torch.load(weights_only=True)` refuses."""
    if type(value) in (tuple, list):
        return type(value)(map(plain, value))
    return value.item() if isinstance(value, np.generic) else value
