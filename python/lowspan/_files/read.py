"""Chooses a reader by the file's name."""

import dataclasses
import importlib
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from lowspan._files.choose import Labels, choose
from lowspan._files.lazy import Block, Lazy
from lowspan._files.request import Request, explaining
from lowspan._sparse import StoredSparse

_READERS = {
    "numpy_files": ".npy .npz",
    "matrix_market": ".mtx .mtx.gz",
    "table": ".csv .tsv .txt .dat .csv.gz .tsv.gz .txt.gz .dat.gz",
    "excel": ".xlsx .xlsm",
    "parquet": ".parquet .pq",
    "matlab": ".mat",
    "hdf5": ".h5 .hdf5 .hdf .h5ad",
    "netcdf": ".nc .nc4 .cdf",
    "tensors": ".safetensors",
    "images": ".png .jpg .jpeg .tif .tiff .bmp .gif .webp .pgm .ppm",
}
"""Modules with a function `read(path, request, files)`. Each is imported on first use."""
_FLAGS = {
    "header": ("--header", ["table", "excel"]),
    "decimal": ("--decimal", ["table", "excel"]),
    "skip_columns": ("--skip-column", ["table", "excel", "parquet"]),
    "keep_columns": ("--keep-column", ["table", "excel", "parquet"]),
}
"""The fields of a request that only some readers heed."""


def _reader(path: Path) -> str:
    for name, endings in _READERS.items():
        if path.name.lower().endswith(tuple(endings.split())):
            return name
    if path.suffix.lower() in (".xls", ".xlsb", ".ods"):
        raise ValueError(f"cannot read {path}: save the workbook as .xlsx, or a sheet as .csv")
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


def _explained(a: Any, path: Path) -> Any:
    """With the file's name in the errors of whatever is read later."""
    if isinstance(a, StoredSparse):
        indices, values = _explained(a.indices, path), _explained(a.values, path)
        return dataclasses.replace(a, indices=indices, values=values)
    if not isinstance(a, Lazy):
        return a

    def read(block: Block) -> NDArray[Any]:
        # The factorizations would take a ValueError to be about the shape of their argument.
        with explaining(path, OSError):
            return a.read(block)

    return dataclasses.replace(a, read=read)


@contextmanager
def open_labelled(path: Path, request: Request) -> Iterator[tuple[Any, Callable[[], Labels]]]:
    """What `open_matrix` gives, and a function that fetches the labels of the rows."""
    _require_readable(path)
    name = _reader(path)
    for field, (flag, readers) in _FLAGS.items():
        if getattr(request, field) not in (None, (), []) and name not in readers:
            raise ValueError(f"{flag} is for tables of text and sheets, but not for {path}")
    with ExitStack() as files:
        with explaining(path):
            reader = importlib.import_module(f"lowspan._files.{name}")
            a, labels = choose(reader.read(path, request, files), request)
        yield _explained(a, path), explaining(path)(labels)


@contextmanager
def open_matrix(path: Path, request: Request) -> Iterator[Any]:
    """The file's matrix. A `Lazy` or a `StoredSparse` lasts as long as the block."""
    with open_labelled(path, request) as (a, _):
        yield a
