"""Result files."""

import zipfile
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any, BinaryIO

import numpy as np
from numpy.lib import format as npy
from numpy.typing import NDArray

from lowspan._results import SCALAR_FIELDS, Report

FORMAT_VERSION = 1
_MAT_BYTES = 2**31


@dataclass(frozen=True)
class Stacked:
    """A matrix that arrives in runs of rows, so that it is never held whole."""

    shape: tuple[int, int]
    dtype: np.dtype[Any]
    runs: Iterable[NDArray[Any]]


def runs_of(matrix: Any) -> Iterable[NDArray[Any]]:
    return matrix.runs if isinstance(matrix, Stacked) else [matrix]


def gathered(matrix: Any) -> NDArray[Any]:
    return np.concatenate([np.empty((0, matrix.shape[1]), matrix.dtype), *runs_of(matrix)])


def _write_array(stream: IO[bytes], value: Any) -> None:
    if not isinstance(value, Stacked):
        npy.write_array(stream, np.asarray(value), allow_pickle=False)
        return
    header = {"descr": value.dtype.str, "fortran_order": False, "shape": value.shape}
    npy.write_array_header_1_0(stream, header)
    for run in value.runs:
        stream.write(run.tobytes())


def _write_npz(stream: BinaryIO, contents: Mapping[str, Any]) -> None:
    with zipfile.ZipFile(stream, "w") as archive:
        for name, value in contents.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                _write_array(member, value)


def _write_mat(stream: BinaryIO, contents: Mapping[str, Any]) -> None:
    import scipy.io

    whole = {}
    for name, value in contents.items():
        if hasattr(value, "shape") and np.prod(value.shape) * value.dtype.itemsize >= _MAT_BYTES:
            raise ValueError(f"{name} is over the 2 GiB that a .mat file allows; write an .npz")
        whole[name] = gathered(value) if isinstance(value, Stacked) else value
    scipy.io.savemat(stream, whole, oned_as="column")


def write_result(stream: BinaryIO, path: Path, report: Report, arrays: Mapping[str, Any]) -> None:
    """Writes the format that `path` names to `stream`."""
    contents = {**arrays, **{name: getattr(report, name) for name in SCALAR_FIELDS}}
    contents["format_version"] = FORMAT_VERSION
    (_write_mat if path.suffix.lower() == ".mat" else _write_npz)(stream, contents)
