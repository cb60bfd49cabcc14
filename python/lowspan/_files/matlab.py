"""MATLAB files: through SciPy up to version 7, and version 7.3 as the HDF5 that it is."""

import mmap
import struct
import warnings
import zlib
from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io
import scipy.sparse

from lowspan._files.choose import Entries, Entry
from lowspan._files.limits import require_memory, require_room
from lowspan._files.request import Refusal, Request
from lowspan._files.sparse import from_compressed, require_workable

_NUMERIC = ("double", "single", "logical", "sparse", "int", "uint")
_PLAIN_TYPES = {1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18}
_MATRIX, _COMPRESSED = 14, 15
_SPARSE_CLASS, _COMPLEX_FLAG = 5, 0x800


def _elements(data: memoryview, order: str) -> Iterator[tuple[int, memoryview]]:
    at = 0
    while at < len(data):
        kind, size = struct.unpack_from(order + "II", data, at)
        if kind >> 16:  # a small element, whose tag and contents share 8 bytes
            yield kind & 0xFFFF, data[at + 4 : at + 8]
            at += 8
            continue
        if at + 8 + size > len(data):
            raise Refusal(
                f"an array claims {size} bytes, but only {len(data) - at - 8} follow; it is "
                "truncated or damaged"
            )
        yield kind, data[at + 8 : at + 8 + size]
        at += 8 + size + (0 if kind == _COMPRESSED else -size % 8)


def _inflated(contents: memoryview, order: str) -> bytes:
    """It holds one element, whose tag says how large it is."""
    _, size = struct.unpack(order + "II", zlib.decompressobj().decompress(contents[:4096], 8))
    require_memory(size, "a compressed variable")
    stream = zlib.decompressobj()
    inflated = stream.decompress(contents, size + 16)
    if stream.unconsumed_tail:
        raise Refusal("it is damaged: a compressed variable is larger than it claims")
    return inflated


def _require_sound(kind: int, contents: memoryview, order: str) -> None:
    """SciPy indexes a table with whatever it takes for the type of some numbers, and can crash."""
    if kind == _COMPRESSED:
        for element in _elements(memoryview(_inflated(contents, order)), order):
            _require_sound(*element, order)
    elif kind == _MATRIX and len(contents):
        parts = list(_elements(contents, order))
        (flags,) = struct.unpack_from(order + "I", parts[0][1])
        if 4 <= flags & 0xFF <= 15:  # characters, sparse or numbers: flags, shape, name, arrays
            count = (6 if flags & 0xFF == _SPARSE_CLASS else 4) + bool(flags & _COMPLEX_FLAG)
            if len(parts) != count or len(parts[0][1]) != 8 or _MATRIX in dict(parts):
                raise Refusal("it is damaged: an array lacks the parts that its class calls for")
        for element in parts:
            _require_sound(*element, order)
    elif kind != _MATRIX and kind not in _PLAIN_TYPES:
        raise Refusal(f"it is damaged: an element has the unknown type {kind}")


class _File:
    """Loads one variable at a time, once its structure is known to be sound."""

    def __init__(self, path: Path, tagged: bool) -> None:
        self._path = path
        self._elements = []
        if tagged:
            with path.open("rb") as stream:
                data = memoryview(mmap.mmap(stream.fileno(), 0, access=mmap.ACCESS_READ))
            self._order = "<" if bytes(data[126:128]) == b"IM" else ">"
            self._elements = list(_elements(data[128:], self._order))
        self.variables = scipy.io.whosmat(path, appendmat=False)

    def load(self, index: int) -> Any:
        name, shape, kind = self.variables[index]
        if kind == "sparse":
            require_workable(shape)
        elif kind != "logical":  # which may be sparse
            require_room(shape, 4 if kind == "single" else 8)
        if self._elements:
            _require_sound(*self._elements[index], self._order)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", DeprecationWarning)  # of the sparse result's class
            return scipy.io.loadmat(self._path, appendmat=False, variable_names=[name])[name]

    def matrix(self, index: int) -> Any:
        return _checked(self.load(index))


def _checked(a: Any) -> Any:
    if scipy.sparse.issparse(a) and a.format == "csc":
        return from_compressed("csc", a.shape, a.data, a.indices, a.indptr)
    return a


def _fields(name: str, value: Any) -> Iterator[tuple[str, Entry]]:
    if scipy.sparse.issparse(value):
        yield name, Entry(value.shape, "sparse", partial(_checked, value))
    elif isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        yield name, Entry(value.shape, value.dtype.name, lambda: value)
    elif isinstance(value, np.ndarray) and value.size == 1:
        for field in value.dtype.names or ():
            yield from _fields(f"{name}.{field}", value[field].item())


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    with path.open("rb") as stream:
        if stream.read(1) == b"#":
            raise Refusal("it is in Octave's text format; save it with -v7")
        version, _ = scipy.io.matlab.matfile_version(stream)
    if version == 2:
        from lowspan._files import hdf5

        return hdf5.read(path, request, files)
    file = _File(path, tagged=version == 1)
    entries = {}
    for index, (name, shape, kind) in enumerate(file.variables):
        wanted = not request.keys or any(key.partition(".")[0] == name for key in request.keys)
        if kind.startswith(_NUMERIC) and not name.startswith("__"):
            entries[name] = Entry(tuple(map(int, shape)), kind, partial(file.matrix, index))
        elif kind == "struct" and shape == (1, 1) and wanted:
            entries.update(_fields(name, file.load(index)))
    return entries
