"""Groups that hold a sparse matrix, as AnnData, 10x Genomics and MATLAB write them."""

from functools import partial
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from lowspan import _inputs
from lowspan._files.choose import Entry, unreadable
from lowspan._files.hdf5_dense import is_numeric, text_of, values_of
from lowspan._files.limits import require_room
from lowspan._files.request import Refusal, Request

_PARTS = ("data", "indices", "indptr")
_MATLAB_PARTS = ("data", "ir", "jc")
_LAYOUT_ATTRIBUTES = ("encoding-type", "h5sparse_format", "format")
_SHAPE_ATTRIBUTES = ("shape", "h5sparse_shape")


def _whole(dataset: Any, request: Request) -> NDArray[Any]:
    if dataset is None:  # MATLAB leaves out the entries of a zero matrix.
        return np.empty(0, np.int64)
    require_room(dataset.shape, dataset.dtype.itemsize)
    return np.asarray(values_of(dataset, request)[:])


def _load(layout: str, shape: tuple[int, ...], parts: list[Any], request: Request) -> Any:
    from lowspan._files.sparse import from_compressed, left_in_file

    values, indices, starts = parts
    if values is None or values.nbytes + indices.nbytes < _inputs.STREAM_BYTES:
        return from_compressed(layout, shape, *(_whole(part, request) for part in parts))
    values, indices = values_of(values, request), values_of(indices, request)
    return left_in_file(layout, shape, values, indices, _whole(starts, request))


def _stated_layout(group: Any) -> str:
    return next(filter(None, (text_of(group, name) for name in _LAYOUT_ATTRIBUTES)), "")


def _vector(group: Any, name: str) -> Any:
    part = group.get(name)
    if not isinstance(part, h5py.Dataset) or not is_numeric(part) or part.ndim != 1:
        raise Refusal(f"it lacks the vector {name!r}")
    return part


def _shape(group: Any) -> tuple[int, ...]:
    stated = [group.attrs[name] for name in _SHAPE_ATTRIBUTES if name in group.attrs]
    shape = np.ravel(stated[0] if stated else _vector(group, "shape")[:3])
    if len(shape) != 2 or shape.dtype.kind not in "iuf":
        raise Refusal(f"its shape is {shape.tolist()}")
    return tuple(map(int, shape))


def is_10x(group: Any) -> bool:
    return "barcodes" in group


def _layout(group: Any, shape: tuple[int, ...], lines: int) -> str:
    if stated := _stated_layout(group):
        if stated.removesuffix("_matrix") not in ("csr", "csc"):
            raise Refusal(f"its layout is {stated!r}, and not CSR or CSC")
        return stated[:3]
    # 10x Genomics states no layout, and is alone in keeping the shape in a data set.
    if shape[0] == shape[1] and "shape" not in group:
        raise Refusal("it is square, and does not say whether it is stored by rows or by columns")
    return "csc" if lines == shape[1] or is_10x(group) else "csr"


def _described(group: Any) -> tuple[str, tuple[int, ...], list[Any]]:
    if "MATLAB_sparse" in group.attrs:
        shape = (int(group.attrs["MATLAB_sparse"]), len(_vector(group, "jc")) - 1)
        return "csc", shape, [group.get(name) for name in _MATLAB_PARTS]
    parts = [_vector(group, name) for name in _PARTS]
    stated = _shape(group)
    return _layout(group, stated, len(parts[2]) - 1), stated, parts


def _is_sparse(group: Any) -> bool:
    if {"MATLAB_sparse", "h5sparse_format"} & group.attrs.keys():
        return True
    names = set(group)
    return (
        text_of(group, "encoding-type").endswith("_matrix")
        or len(names.intersection(_PARTS)) + ("barcodes" in names) > 2
        or ("indptr" in names and not names.isdisjoint(("data", "indices")))
        or names >= {"data", "row", "col", "shape"}
    )


def sparse_entry(name: str, group: Any, request: Request) -> Entry | None:
    """None if the group is not meant as a sparse matrix."""
    if not _is_sparse(group):
        return None
    try:
        layout, shape, parts = _described(group)
    except Refusal as fault:
        return unreadable(name, f"is a sparse matrix that cannot be read, as {fault}")
    return Entry(shape, "sparse", partial(_load, layout, shape, parts, request))
