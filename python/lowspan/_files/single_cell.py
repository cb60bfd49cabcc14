"""What AnnData and 10x Genomics add to HDF5: a main matrix, and the names of cells and genes."""

from dataclasses import replace
from functools import partial
from typing import Any

import h5py

from lowspan._files.choose import Entry, Labels, unreadable
from lowspan._files.hdf5_dense import text_of
from lowspan._files.hdf5_sparse import is_10x
from lowspan._files.limits import require_room
from lowspan._files.request import Request

_BYTES_PER_LABEL = 64


def _labels(title: str, node: Any, field: str | None = None) -> Labels:
    if isinstance(node, h5py.Group):  # AnnData's strings that may be null
        node = node.get("values")
    if not isinstance(node, h5py.Dataset) or node.ndim != 1:
        return []
    require_room(node.shape, _BYTES_PER_LABEL + node.dtype.itemsize)
    values = (node.fields(field) if field else node)[:].tolist()
    return [
        (title, [x.decode(errors="replace") if isinstance(x, bytes) else str(x) for x in values])
    ]


def _index(file: Any, frame: str) -> Labels:
    node = file.get(frame)
    if isinstance(node, h5py.Group):
        name = text_of(node, "_index") or "_index"
        return _labels("" if name == "_index" else name, node.get(name))
    fields = node.dtype.names if isinstance(node, h5py.Dataset) else None
    return _labels("", node, fields[0]) if fields else []  # as before AnnData 0.7


def _mark_anndata(file: Any, entries: dict[str, Entry]) -> None:
    if "X" in file and "X" not in entries:
        kind = text_of(file["X"], "encoding-type") or "no matrix of numbers"
        if kind != "null":
            entries["X"] = unreadable("X", f"cannot be read, as it is {kind}")
    cells, genes = partial(_index, file, "obs"), partial(_index, file, "var")
    for name, entry in entries.items():
        if name == "X" or name.startswith("layers/"):
            entries[name] = replace(entry, row_labels=cells, column_labels=genes)
        elif name in ("raw/X", "raw.X") or name.startswith(("obsm/", "obsp/")):
            entries[name] = replace(entry, row_labels=cells)
    if "X" in entries and entries["X"].shape:
        entries["X"] = replace(entries["X"], is_main=True)


def _as_10x(name: str, group: Any, entry: Entry, request: Request) -> Entry:
    def load() -> Any:
        if not request.transpose:
            request.note(f"{name!r} has a row for each gene; --transpose gives one for each cell")
        return entry.load()

    genes = partial(_labels, "gene", group.get("features/id", group.get("genes")))
    cells = partial(_labels, "barcode", group["barcodes"])
    return replace(entry, load=load, row_labels=genes, column_labels=cells)


def add_conventions(file: Any, entries: dict[str, Entry], request: Request) -> None:
    if text_of(file, "encoding-type") == "anndata" or ("obs" in file and "var" in file):
        _mark_anndata(file, entries)
    for name, entry in entries.items():
        if entry.kind == "sparse" and is_10x(group := file[name]):
            entries[name] = _as_10x(name, group, entry, request)
