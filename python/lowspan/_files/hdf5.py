"""HDF5 files, with the conventions of NetCDF-4, MATLAB 7.3 and AnnData, through h5py."""

import math
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from lowspan._files.choose import Entries, Entry
from lowspan._files.lazy import converted, transposed
from lowspan._files.limits import physical_memory, require_room, require_stored
from lowspan._files.packing import unpacked
from lowspan._files.request import Refusal, Request

_BEST_COMPRESSION = 10_000
_CHUNK_CACHE = 2**28
"""A streamed stripe is often thinner than a chunk, which should not be inflated again for each."""


def _text(node: Any, attribute: str) -> str:
    value = node.attrs.get(attribute, "")
    return value.decode() if isinstance(value, bytes) else str(value)


def _is_numeric(dataset: Any) -> bool:
    if dataset.shape is None or _text(dataset, "MATLAB_class") == "char":
        return False
    if {"MATLAB_empty", "MATLAB_object_decode"} & dataset.attrs.keys():
        return False
    return dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")


def _is_whole(dataset: Any) -> bool:
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size() > 0 or 0 in dataset.shape)
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    return bool(dataset.id.get_num_chunks() >= math.prod(-(-size // step) for size, step in sides))


def _values(dataset: Any, request: Request) -> Any:
    # HDF5 makes up whatever is absent, be it a chunk or another file.
    if dataset.is_virtual or dataset.external:
        raise Refusal(f"the entries of {dataset.name!r} lie in other files; copy them into one")
    if math.prod(dataset.shape) * dataset.dtype.itemsize > physical_memory():
        stored = dataset.id.get_storage_size()
        if math.prod(dataset.shape) > _BEST_COMPRESSION * stored:
            require_stored(dataset.shape, dataset.dtype.itemsize, stored)
    if not _is_whole(dataset):
        request.note(f"parts of {dataset.name!r} were never written; they are {dataset.fillvalue}")
    if dataset.dtype.names is None:
        return dataset
    dtype = np.complex64 if dataset.dtype["real"] == np.float32 else np.complex128
    return converted(dataset, dtype, lambda pairs: pairs["real"] + 1j * pairs["imag"])


def _dense(name: str, dataset: Any, request: Request, netcdf: bool) -> Entry:
    by_columns = "MATLAB_class" in dataset.attrs

    def load() -> Any:
        values = unpacked(name, _values(dataset, request), dataset.attrs.get, netcdf)
        return transposed(values) if by_columns else values

    kind = "complex" if dataset.dtype.names else dataset.dtype.name
    return Entry(dataset.shape[::-1] if by_columns else dataset.shape, kind, load)


def _compressed(
    group: Any, layout: str, shape: tuple[int, ...], names: list[str], request: Request
) -> Any:
    from lowspan._files.sparse import from_compressed

    def vector(name: str) -> NDArray[Any]:
        if name not in group:  # MATLAB leaves out the entries of a zero matrix
            return np.empty(0, np.int64)
        require_room(group[name].shape, group[name].dtype.itemsize)
        return np.asarray(_values(group[name], request)[:])

    return from_compressed(layout, shape, *map(vector, names))


def _sparse(group: Any, request: Request) -> Entry | None:
    if "MATLAB_sparse" in group.attrs:
        layout, names = "csc", ["data", "ir", "jc"]
        shape: tuple[int, ...] = (int(group.attrs["MATLAB_sparse"]), len(group["jc"]) - 1)
    elif _text(group, "encoding-type") in ("csr_matrix", "csc_matrix"):
        layout, names = _text(group, "encoding-type")[:3], ["data", "indices", "indptr"]
        shape = tuple(map(int, group.attrs["shape"]))
    else:
        return None
    return Entry(shape, "sparse", partial(_compressed, group, layout, shape, names, request))


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    file = files.enter_context(h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE, rdcc_nslots=10007))
    netcdf = "_NCProperties" in file.attrs or path.suffix.lower() in (".nc", ".nc4", ".cdf")
    entries: dict[str, Entry] = {}

    def visit(name: str, node: Any) -> None:
        if name.startswith(("#refs#", "#subsystem#")) or name.rpartition("/")[0] in entries:
            return
        if isinstance(node, h5py.Dataset) and _is_numeric(node):
            entries[name] = _dense(name, node, request, netcdf)
        elif isinstance(node, h5py.Group) and (entry := _sparse(node, request)):
            entries[name] = entry

    file.visititems(visit)
    return entries
