"""NetCDF files: classic ones through SciPy, and version 4 as the HDF5 that it is."""

import warnings
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

import scipy.io

from lowspan._files.choose import Entries, Entry
from lowspan._files.packing import Variable, unpacked
from lowspan._files.request import Refusal, Request


def _entry(name: str, variable: Any, request: Request) -> Entry:
    load = partial(unpacked, Variable(name, variable.data, vars(variable).get, True), request)
    return Entry(variable.shape, variable.data.dtype.name, load)


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    stream = files.enter_context(path.open("rb"))
    magic = stream.read(4)
    if magic == b"\x89HDF":
        from lowspan._files import hdf5

        return hdf5.read(path, request, files)
    if magic == b"CDF\x05":
        raise Refusal("it is in the CDF-5 format; convert it with nccopy -k netCDF-4")
    stream.seek(0)
    with warnings.catch_warnings():
        # The mapping is meant to outlive SciPy's object, and goes with the last array.
        warnings.filterwarnings("ignore", "Cannot close a netcdf_file")
        with scipy.io.netcdf_file(stream, mmap=True) as file:
            variables = dict(file.variables)
    return {
        name: _entry(name, variable, request)
        for name, variable in variables.items()
        if variable.data.dtype.kind in "iuf"
    }
