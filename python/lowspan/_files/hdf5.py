"""HDF5 files, through h5py."""

import math
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import h5py

from lowspan._files.choose import Entries, Entry, unreadable
from lowspan._files.hdf5_dense import dense_entry, is_numeric
from lowspan._files.hdf5_sparse import sparse_entry
from lowspan._files.request import Request
from lowspan._files.single_cell import add_conventions

_CHUNK_CACHE = 2**28
"""A streamed stripe is often thinner than a chunk, which should not be inflated again for each."""


def _links_out(prefix: str, group: Any) -> dict[str, Entry]:
    """h5py passes over these as it goes through a file."""
    links = {prefix + name: group.get(name, getlink=True) for name in group}
    return {
        name: unreadable(name, f"is a link into {link.filename!r}; read that file instead")
        for name, link in links.items()
        if isinstance(link, h5py.ExternalLink)
    }


def _numbers_in(dtype: Any) -> int:
    """How many an entry of this type holds. An array of any length counts as one."""
    if dtype.names:
        return sum(_numbers_in(dtype[name]) for name in dtype.names)
    if dtype.subdtype:
        return math.prod(dtype.shape) * _numbers_in(dtype.base)
    return int(dtype.kind in "biufc" or h5py.check_vlen_dtype(dtype) not in (None, str, bytes))


def _holds_other_numbers(dataset: Any) -> bool:
    """Whether its entries are records or arrays that have numbers in them."""
    return dataset.dtype.kind in "VO" and bool(dataset.ndim and _numbers_in(dataset.dtype))


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    file = files.enter_context(h5py.File(path, "r", rdcc_nbytes=_CHUNK_CACHE, rdcc_nslots=10007))
    is_netcdf = "_NCProperties" in file.attrs or path.suffix.lower() in (".nc", ".nc4", ".cdf")
    entries: dict[str, Entry] = {}
    sparse_groups: list[str] = []
    others: dict[str, Any] = {}

    def visit(name: str, node: Any) -> None:
        if name.startswith(("#refs#", "#subsystem#")):
            return
        # Keys that name a sparse matrix's parts, or what lies beside them, still find those.
        if name.startswith(tuple(sparse_groups)) and not {name, f"/{name}"} & {*request.keys}:
            return
        if isinstance(node, h5py.Dataset) and is_numeric(node):
            entries[name] = dense_entry(name, node, request, is_netcdf)
        elif isinstance(node, h5py.Dataset) and _holds_other_numbers(node):
            others[name] = node
        elif isinstance(node, h5py.Group):
            prefix = f"{name}/" if name else ""
            if entry := sparse_entry(name or "/", node, request):
                entries[name or "/"] = entry
                sparse_groups.extend([prefix] if name else ["indices", "indptr", "data"])
            else:
                entries.update(_links_out(prefix, node))

    visit("", file)
    file.visititems(visit)
    largest = max((math.prod(entry.shape) for entry in entries.values()), default=0)
    for name, dataset in others.items():
        if dataset.size * _numbers_in(dataset.dtype) >= largest:
            entries[name] = unreadable(name, f"has entries of type {dataset.dtype}, not numbers")
    add_conventions(file, entries, request)
    return entries
