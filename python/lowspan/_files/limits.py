"""Sizes are checked before anything is allocated for them."""

import math
from collections.abc import Sequence

from lowspan._core import memory_limit
from lowspan._files.request import Refusal


def shown(shape: Sequence[int]) -> str:
    return " x ".join(map(str, shape)) or "scalar"


def require_memory(size: int, what: str) -> None:
    """An overcommitting kernel would grant the memory, and kill the process later."""
    if size > (limit := memory_limit()):
        raise MemoryError(
            f"{what} needs {size / 1e9:.3g} GB of memory, but the limit is {limit / 1e9:.3g} GB"
        )


def require_room(shape: Sequence[int], itemsize: int) -> None:
    require_memory(math.prod(shape) * itemsize, f"an array of {shown(shape)}")


def require_stored(shape: Sequence[int], itemsize: int, stored: int) -> None:
    claimed = math.prod(shape) * itemsize
    if min(shape, default=0) < 0:
        raise Refusal(f"its header claims the impossible shape {shown(shape)}")
    if claimed > stored:
        raise Refusal(
            f"its header claims an array of {shown(shape)}, which is {claimed} bytes, but there "
            f"are only {stored}; it is truncated or damaged"
        )
