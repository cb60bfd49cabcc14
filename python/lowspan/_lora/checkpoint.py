"""A model's safetensors files, sharded or not, and the config.json beside them."""

import json
import math
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray
from safetensors import SafetensorError, safe_open

from lowspan._files.tensors import _TYPES, _widened

FLOAT_TYPES = ("BF16", "F16", "F32", "F64")
RUN = 2**16
"""The entries that are read at a time, few enough to stay in the cache."""

_INDEX = ".safetensors.index.json"
_LFS = b"version https://git-lfs"
_SHARD = re.compile(r".*-\d+-of-(\d+)\.safetensors")


@dataclass(frozen=True)
class Tensor:
    """A tensor that stays in its file."""

    key: str
    dtype: str
    shape: tuple[int, ...]
    path: Path
    start: int
    end: int

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    def runs(self) -> Iterator[NDArray[Any]]:
        """The entries in order, exactly. Types that NumPy lacks, but for bfloat16, come as bytes.

        The file is read and not mapped, since mapped pages would stay in the process's memory.
        """
        dtype = np.dtype(_TYPES.get(self.dtype, "u1"))
        step = RUN * dtype.itemsize
        try:
            with self.path.open("rb") as file:
                file.seek(self.start)
                for first in range(self.start, self.end, step):
                    data = file.read(wanted := min(step, self.end - first))
                    if len(data) < wanted:
                        raise ValueError(f"{self.path} was cut short while it was being read")
                    run = np.frombuffer(data, dtype)
                    yield _widened(run) if self.dtype == "BF16" else run
        except OSError as error:
            raise OSError(f"cannot read {self.path}: {error.strerror}") from error


@dataclass(frozen=True)
class Checkpoint:
    path: Path
    tensors: dict[str, Tensor]
    """By their keys, less what the wrappers of a training run have added to them."""
    config: dict[str, Any]
    """Empty where there is no config.json."""

    @property
    def folder(self) -> Path:
        return self.path if self.path.is_dir() else self.path.parent

    @property
    def model_class(self) -> str:
        """The name of the class that saved it, or nothing."""
        classes = self.config.get("architectures")
        return str(classes[0]) if isinstance(classes, list) and classes else ""


def _json_object(path: Path) -> dict[str, Any]:
    try:
        content = json.loads(path.read_bytes())
    except ValueError as error:
        raise ValueError(f"{path} is not valid JSON: {error}") from None
    if not isinstance(content, dict):
        raise ValueError(f"{path} must hold a JSON object")
    return content


def _tensors_of_file(path: Path) -> list[Tensor]:
    if not path.is_file():
        raise ValueError(f"{path} is missing, or is not a regular file")
    with path.open("rb") as file:
        try:
            with safe_open(path, framework="numpy") as checked:
                keys = checked.keys()
        except SafetensorError as error:
            if file.read(len(_LFS)) == _LFS:
                raise ValueError(f"{path} is only a pointer; run git lfs pull there") from None
            raise ValueError(f"{path} is not a complete safetensors file: {error}") from None
        header = json.loads(file.read(int.from_bytes(file.read(8), "little")))
        data = file.tell()

    def tensor(key: str) -> Tensor:
        start, end = (data + offset for offset in header[key]["data_offsets"])
        return Tensor(key, header[key]["dtype"], tuple(header[key]["shape"]), path, start, end)

    return [tensor(key) for key in keys]


def _tensors_of_files(paths: list[Path]) -> dict[str, Tensor]:
    tensors: dict[str, Tensor] = {}
    for path in paths:
        for tensor in _tensors_of_file(path):
            if (first := tensors.setdefault(tensor.key, tensor)) is not tensor:
                raise ValueError(
                    f"{tensor.key} is in both {first.path} and {path}; "
                    "name one file, or a folder that holds one model"
                )
    return tensors


def _tensors_of_index(index: Path) -> dict[str, Tensor]:
    shards = _json_object(index).get("weight_map")
    if not isinstance(shards, dict) or not all(isinstance(x, str) for x in shards.values()):
        raise ValueError(f"{index} has no weight_map from tensors to files")
    tensors = _tensors_of_files([index.parent / name for name in sorted(set(shards.values()))])
    for key in sorted(shards.keys() - tensors.keys()):
        raise ValueError(f"{index} lists {key}, but {shards[key]} does not hold it")
    return tensors


def _files_without_index(folder: Path) -> list[Path]:
    """Numbered shards must be complete, and other files beside them are no part of the model."""
    files = sorted(folder.glob("[!.]*.safetensors"))
    if not files:
        raise ValueError(
            f"{folder} has no .safetensors file; load the model and call save_pretrained"
        )
    shards = [found for path in files if (found := _SHARD.fullmatch(path.name))]
    if shards and len(shards) < (count := int(shards[0][1])):
        raise ValueError(f"{folder} has only {len(shards)} of {count} shards")
    return [folder / found[0] for found in shards] or files


def _tensors_of_folder(folder: Path) -> dict[str, Tensor]:
    """A single file goes before an index, as it does in Transformers."""
    if (single := folder / "model.safetensors").exists():
        return _tensors_of_files([single])
    for index in (folder / f"model{_INDEX}", *sorted(folder.glob(f"*{_INDEX}"))):
        if index.exists():
            return _tensors_of_index(index)
    if (folder / "adapter_config.json").exists():
        raise ValueError(f"{folder} is an adapter, not a model; merge it and save the result")
    return _tensors_of_files(_files_without_index(folder))


def _unwrapped(tensors: dict[str, Tensor]) -> dict[str, Tensor]:
    """torch.compile renames any part that it wraps, and DistributedDataParallel the whole model."""
    keys = [key.replace("_orig_mod.", "") for key in tensors]
    if all(key.startswith("module.") for key in keys):
        keys = [key.removeprefix("module.") for key in keys]
    unwrapped: dict[str, Tensor] = {}
    for key, tensor in zip(keys, tensors.values(), strict=True):
        if (first := unwrapped.setdefault(key, tensor)) is not tensor:
            raise ValueError(f"{tensor.path} has one tensor twice, as {first.key} and {tensor.key}")
    return unwrapped


def open_checkpoint(path: Path) -> Checkpoint:
    """Reads the headers of a file, of the shards of an index, or of a folder with either."""
    if path.is_dir():
        folder, tensors = path, _tensors_of_folder(path)
    elif not path.exists():
        raise ValueError(f"{path} does not exist; a model on the hub must be downloaded first")
    elif path.name.endswith(_INDEX):
        folder, tensors = path.parent, _tensors_of_index(path)
    elif (shard := _SHARD.fullmatch(path.name)) and int(shard[1]) > 1:
        raise ValueError(f"{path} is one of {int(shard[1])} shards; name its folder")
    else:
        folder, tensors = path.parent, _tensors_of_files([path])
    config = folder / "config.json"
    return Checkpoint(path, _unwrapped(tensors), _json_object(config) if config.is_file() else {})
