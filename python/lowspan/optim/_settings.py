"""The keys of a parameter group, and what they may hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch

from lowspan._checks import flag, integer, real
from lowspan.optim._shards import COLS, ROWS

Group = dict[str, Any]

PROJECTION_DEFAULTS: Group = {
    "update_proj_gap": 200,
    "scale": 1.0,
    "proj_type": "std",
    "transport": True,
    "residual": True,
}
PROJECTION_KEYS = ("rank", "rtol", "min_rank", "max_rank", "stacked", *PROJECTION_DEFAULTS)
UNPROJECTED_KEY = "_unprojected"
"""By it `param_groups` names the members of a projected group that are to get plain AdamW. The
optimizer takes it out of the group, so that it is never saved."""

_PROJ_TYPES = ("std", "reverse_std", "left", "right", "full")
_STATE_DTYPES = (None, torch.bfloat16, torch.float32, torch.float64)


def looks_stacked(shape: Sequence[int]) -> bool:
    """A stack of experts has few matrices, and a kernel has few taps."""
    return len(shape) == 3 and shape[0] <= min(shape[1:])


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
    stacked: bool | frozenset[str] | None

    def is_stack(self, name: str, shape: Sequence[int]) -> bool:
        """Whether a parameter is a stack of matrices rather than a kernel of a 1-D convolution."""
        if len(shape) != 3 or self.stacked is None:
            return looks_stacked(shape)
        return self.stacked if isinstance(self.stacked, bool) else name in self.stacked

    def sides(self, rows: int, cols: int) -> tuple[int, ...]:
        """The dimensions that a basis shortens: ROWS from the left, and COLS from the right."""
        short, long = (COLS, ROWS) if rows >= cols else (ROWS, COLS)
        by_type = {"std": (short,), "reverse_std": (long,), "left": (ROWS,), "right": (COLS,)}
        return by_type.get(self.proj_type, (ROWS, COLS))


@dataclass(frozen=True)
class Layout:
    """The keys that decide what the state holds."""

    projection: Projection | None
    state_dtype: torch.dtype | None


@dataclass(frozen=True)
class Settings:
    """Adam's keys, which only a step reads."""

    lr: float
    beta1: float
    beta2: float
    eps: float
    weight_decay: float
    correct_bias: bool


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


def _stacked(value: Any) -> bool | frozenset[str] | None:
    if value is None or isinstance(value, bool):
        return value
    if not isinstance(value, list | tuple) or not all(isinstance(x, str) for x in value):
        raise TypeError(f"stacked is {value!r}, but must be True, False or a list of names")
    return frozenset(value)


def _state_dtype(value: Any) -> torch.dtype | None:
    if value not in _STATE_DTYPES:
        why = ", whose range is too small for the squares of gradients" * (value == torch.float16)
        raise ValueError(f"state_dtype is {value!r}{why}; it must be one of {_STATE_DTYPES}")
    dtype: torch.dtype | None = value
    return dtype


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
        stacked=_stacked(keys.get("stacked")),
    )


def layout_of(group: Group) -> Layout:
    return Layout(_projection(group), _state_dtype(group.get("state_dtype")))


def _rate(group: Group) -> float:
    """A schedule that overshoots zero at its end, as a linear OneCycleLR does, means zero."""
    lr = group["lr"]
    return 0.0 if "initial_lr" in group and -math.inf < lr < 0 else _real("lr", lr)


def settings_of(group: Group) -> Settings:
    """Reads a group afresh, since schedulers and users change its keys between steps."""
    try:
        beta1, beta2 = group["betas"]
    except (TypeError, ValueError):
        raise ValueError(f"betas is {group['betas']!r}, but must be two numbers") from None
    return Settings(
        lr=_rate(group),
        beta1=_real("betas[0]", beta1, below=1),
        beta2=_real("betas[1]", beta2, below=1),
        eps=_real("eps", group["eps"]),
        weight_decay=_real("weight_decay", group["weight_decay"]),
        correct_bias=flag("correct_bias", group["correct_bias"]),
    )


def plain(value: Any) -> Any:
    """The value without NumPy's types, which `torch.load(weights_only=True)` refuses."""
    if type(value) in (tuple, list):
        return type(value)(map(plain, value))
    return value.tolist() if isinstance(value, np.generic | np.ndarray) else value
