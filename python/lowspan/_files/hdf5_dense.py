"""HDF5 data sets, with the conventions of NetCDF-4 and MATLAB 7.3."""

import math
from typing import Any

import numpy as np

from lowspan._core import memory_limit
from lowspan._files.choose import Entry
from lowspan._files.lazy import converted, transposed
from lowspan._files.limits import require_stored
from lowspan._files.packing import Variable, unpacked
from lowspan._files.request import Refusal, Request

_BEST_COMPRESSION = 10_000


def text_of(node: Any, attribute: str) -> str:
    value = node.attrs.get(attribute, "")
    return value.decode() if isinstance(value, bytes) else str(value)


def is_numeric(dataset: Any) -> bool:
    if dataset.shape is None or text_of(dataset, "MATLAB_class") == "char":
        return False
    if {"MATLAB_empty", "MATLAB_object_decode"} & dataset.attrs.keys():
        return False
    return dataset.dtype.kind in "biufc" or dataset.dtype.names == ("real", "imag")


def _is_whole(dataset: Any) -> bool:
    if dataset.chunks is None:
        return bool(dataset.id.get_storage_size() > 0 or 0 in dataset.shape)
    sides = zip(dataset.shape, dataset.chunks, strict=True)
    return bool(dataset.id.get_num_chunks() >= math.prod(-(-size // step) for size, step in sides))


def values_of(dataset: Any, request: Request) -> Any:
    # HDF5 makes up whatever is absent, be it a chunk or another file.
    if dataset.is_virtual or dataset.external:
        raise Refusal(f"the entries of {dataset.name!r} lie in other files; copy them into one")
    if math.prod(dataset.shape) * dataset.dtype.itemsize > memory_limit():
        stored = dataset.id.get_storage_size()
        if math.prod(dataset.shape) > _BEST_COMPRESSION * stored:
            require_stored(dataset.shape, dataset.dtype.itemsize, stored)
    if not _is_whole(dataset):
        request.note(f"parts of {dataset.name!r} were never written; they are {dataset.fillvalue}")
    if dataset.dtype.names is None:
        return dataset
    dtype = np.complex64 if dataset.dtype["real"] == np.float32 else np.complex128
    return converted(dataset, dtype, lambda pairs: pairs["real"] + 1j * pairs["imag"])


def dense_entry(name: str, dataset: Any, request: Request, is_netcdf: bool) -> Entry:
    by_columns = "MATLAB_class" in dataset.attrs

    def load() -> Any:
        stored = values_of(dataset, request)
        a = unpacked(Variable(name, stored, dataset.attrs.get, is_netcdf), request)
        return transposed(a) if by_columns else a

    kind = "complex" if dataset.dtype.names else dataset.dtype.name
    return Entry(dataset.shape[::-1] if by_columns else dataset.shape, kind, load)
