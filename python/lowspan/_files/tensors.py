"""Safetensors files. The library checks one; its tensors are then mapped, so that they stream."""

import json
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import safe_open

from lowspan._files.choose import Entries, Entry
from lowspan._files.lazy import converted
from lowspan._files.request import Refusal, Request

_TYPES = {"BOOL": "?", "BF16": "<u2", "C64": "<c8"} | {
    f"{kind}{bits}": f"<{kind.lower()}{bits // 8}"
    for kind in "FIU"
    for bits in (8, 16, 32, 64)
    if (kind, bits) != ("F", 8)
}


def _widened(halves: NDArray[Any]) -> NDArray[np.float32]:
    """A bfloat16 is the upper half of a float32."""
    return np.left_shift(halves, 16, dtype=np.uint32).view(np.float32)  # type: ignore[no-any-return]


def _load(data: NDArray[np.uint8], name: str, tensor: dict[str, Any]) -> Any:
    if tensor["dtype"] not in _TYPES:
        raise Refusal(f"{name!r} is of type {tensor['dtype']}; convert it to BF16 or F32")
    values = data[slice(*tensor["data_offsets"])].view(_TYPES[tensor["dtype"]])
    values = values.reshape(tensor["shape"])
    return converted(values, np.float32, _widened) if tensor["dtype"] == "BF16" else values


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    with safe_open(path, framework="numpy") as file:
        names = file.keys()
    data = np.memmap(path, np.uint8, "r")
    end = 8 + int.from_bytes(data[:8].tobytes(), "little")
    header = json.loads(data[8:end].tobytes())
    return {
        name: Entry(
            tuple(header[name]["shape"]),
            header[name]["dtype"],
            partial(_load, data[end:], name, header[name]),
        )
        for name in names
    }
