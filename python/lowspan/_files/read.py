"""Chooses a reader by the file's name."""

import dataclasses
import importlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from lowspan._files.choose import choose
from lowspan._files.lazy import Block, Lazy
from lowspan._files.request import Request, explaining

_READERS = {
    "numpy_files": ".npy .npz",
    "matrix_market": ".mtx .mtx.gz",
    "table": ".csv .tsv .txt .dat .csv.gz .tsv.gz .txt.gz .dat.gz",
    "matlab": ".mat",
    "hdf5": ".h5 .hdf5 .hdf .h5ad",
    "netcdf": ".nc .nc4 .cdf",
    "tensors": ".safetensors",
    "images": ".png .jpg .jpeg .tif .tiff .bmp .gif .webp .pgm .ppm",
}
"""Modules with a function `read(path, request, files)`. Each is imported on first use."""


def _reader(path: Path) -> str:
    for name, endings in _READERS.items():
        if path.name.lower().endswith(tuple(endings.split())):
            return name
    known = " ".join(_READERS.values())
    raise ValueError(f"cannot tell the format of {path} from its name; lowspan reads {known}")


def _require_readable(path: Path) -> None:
    if not path.exists():
        raise ValueError(f"cannot read {path}: no such file")
    if not path.is_file():
        raise ValueError(f"cannot read {path}: it is a folder, pipe or device, not a file")
    with path.open("rb") as stream:
        if not stream.read(1):
            raise ValueError(f"cannot read {path}: it is empty")


def _explained(a: Lazy, path: Path) -> Lazy:
    def read(block: Block) -> NDArray[Any]:
        with explaining(path):
            return a.read(block)

    return dataclasses.replace(a, read=read)


@contextmanager
def open_matrix(path: Path, request: Request) -> Iterator[Any]:
    """The file's matrix: an array, a sparse matrix, or a `Lazy` that lasts as long as the block."""
    _require_readable(path)
    name = _reader(path)
    if name != "table" and (request.header is not None or request.decimal or request.skip_columns):
        raise ValueError(f"--header, --decimal and --skip-column are for tables, but not {path}")
    with ExitStack() as files:
        with explaining(path):
            reader = importlib.import_module(f"lowspan._files.{name}")
            a = choose(reader.read(path, request, files), request)
        yield _explained(a, path) if isinstance(a, Lazy) else a
