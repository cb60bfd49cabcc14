"""NumPy's .npy and .npz files, and SciPy's sparse .npz. Nothing is ever unpickled."""

import math
import zipfile
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from lowspan._files.choose import Entries, Entry, only, unreadable
from lowspan._files.limits import require_room, require_stored
from lowspan._files.request import Refusal, Request

_PICKLE = "it holds pickled Python objects, which can run code when loaded; save a numeric array"


def _header(stream: IO[bytes], size: int) -> tuple[tuple[int, ...], np.dtype[Any]]:
    first = npy.read_magic(stream) == (1, 0)
    shape, _, dtype = (npy.read_array_header_1_0 if first else npy.read_array_header_2_0)(stream)
    if not dtype.hasobject:
        require_stored(shape, dtype.itemsize, size - stream.tell())
    return shape, dtype


def _mapped(path: Path) -> NDArray[Any]:
    with path.open("rb") as stream:
        shape, dtype = _header(stream, path.stat().st_size)
        spare = path.stat().st_size - stream.tell() - math.prod(shape) * dtype.itemsize
    if dtype.hasobject:
        raise Refusal(_PICKLE)
    if dtype.kind not in "biufc":
        raise Refusal(f"its entries are of type {dtype}, but must be numbers")
    if spare:
        raise Refusal(f"{spare} bytes follow its array; it holds several, or is damaged")
    array: NDArray[Any] = np.load(path, mmap_mode="r", allow_pickle=False)
    return array


def _member(archive: zipfile.ZipFile, name: str) -> NDArray[Any]:
    with archive.open(f"{name}.npy") as stream:
        shape, dtype = _header(stream, archive.getinfo(f"{name}.npy").file_size)
        if dtype.hasobject:
            raise Refusal(_PICKLE)
        require_room(shape, 8 if dtype.kind in "biu" else dtype.itemsize)
        stream.seek(0)
        return npy.read_array(stream, allow_pickle=False)


def _sparse(archive: zipfile.ZipFile) -> Any:
    import scipy.sparse

    from lowspan._files import sparse

    load = partial(_member, archive)
    layout = load("format").astype(str).item()
    shape, values = tuple(load("shape").tolist()), load("data")
    sparse.require_workable(shape)
    if layout in ("csr", "csc"):
        return sparse.from_compressed(layout, shape, values, load("indices"), load("indptr"))
    if layout == "coo":
        joint = "coords.npy" in archive.namelist()
        rows, cols = load("coords") if joint else (load("row"), load("col"))
        sparse.require_inside(rows, shape[0], "row")
        sparse.require_inside(cols, shape[1], "column")
        return scipy.sparse.coo_array((values, (rows, cols)), shape=shape)
    if layout == "bsr":
        indices, starts = load("indices"), load("indptr")
        sparse.require_starts(starts, shape[0] // values.shape[1], len(indices))
        sparse.require_inside(indices, shape[1] // values.shape[2], "block column")
        return scipy.sparse.bsr_array((values, indices, starts), shape=shape)
    if layout == "dia":
        offsets = load("offsets")
        if offsets.dtype.kind not in "iu" or ((offsets < -shape[0]) | (offsets > shape[1])).any():
            raise Refusal("the offset of a diagonal is out of range")
        return scipy.sparse.dia_array((values, offsets), shape=shape)
    raise Refusal(f"its sparse format is {layout!r}, but must be csr, csc, coo, bsr or dia")


def _hides_matrix(archive: zipfile.ZipFile, name: str) -> bool:
    """`np.savez` pickles a sparse matrix without a word."""
    with archive.open(f"{name}.npy") as stream:
        return b"scipy.sparse" in stream.read(4096)


def _archived(archive: zipfile.ZipFile, request: Request) -> Entries:
    headers = {}
    for member in archive.infolist():
        if member.filename.endswith(".npy"):
            with archive.open(member) as stream:
                headers[member.filename[:-4]] = _header(stream, member.file_size)
    if {"format", "shape", "data"} <= headers.keys() and headers["format"][1].kind in "SU":
        return only(_sparse(archive))
    entries = {
        name: Entry(shape, dtype.name, partial(_member, archive, name))
        for name, (shape, dtype) in headers.items()
        if dtype.kind in "biufc"
    }
    largest = max((math.prod(entry.shape) for entry in entries.values()), default=0)
    for name, (shape, dtype) in headers.items():
        if not dtype.hasobject:
            continue
        is_larger = len(shape) > 1 and math.prod(shape) > largest
        if not largest or name in request.keys or is_larger or _hides_matrix(archive, name):
            entries[name] = unreadable(name, f"is not read, as {_PICKLE}")
        elif not request.keys:
            request.note(f"skipped {name!r}, which is a pickle")
    return entries


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    with path.open("rb") as stream:
        magic = stream.read(2)
    if magic == b"PK":
        return _archived(files.enter_context(zipfile.ZipFile(path)), request)
    if magic.startswith(b"\x80"):
        raise Refusal(_PICKLE)
    return only(_mapped(path))
