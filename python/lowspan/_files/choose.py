"""From the arrays in a file to one matrix."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lowspan._files.lazy import flattened, joined, squeezed
from lowspan._files.limits import shown
from lowspan._files.request import Refusal, Request
from lowspan._sparse import is_sparse

_MOST_LISTED = 500


@dataclass(frozen=True)
class Entry:
    """A numeric array in a file. `load` gives a NumPy array, a `Lazy` or a sparse matrix."""

    shape: tuple[int, ...]
    kind: str
    load: Callable[[], Any]


Entries = Mapping[str, Entry]


def only(a: Any) -> Entries:
    """The entries of a file that is one matrix, with no name."""
    return {"": Entry(a.shape, a.dtype.name, lambda: a)}


def _listing(entries: Entries) -> str:
    lines = [f"\n  {name}  ({shown(e.shape)}, {e.kind})" for name, e in entries.items()]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"\n  and {len(lines) - _MOST_LISTED} more"]
    return "".join(lines)


def _long_axes(shape: tuple[int, ...]) -> int:
    return sum(size != 1 for size in shape)


def _sole_matrix(entries: Entries, request: Request) -> str:
    # MATLAB's scalars and vectors have two dimensions too.
    matrices = (
        {name: entry for name, entry in entries.items() if _long_axes(entry.shape) > 1}
        or {name: entry for name, entry in entries.items() if len(entry.shape) > 1}
        or entries
    )
    if len(matrices) > 1:
        raise Refusal(f"it holds {len(matrices)} arrays; pick one with --key:{_listing(matrices)}")
    name = next(iter(matrices))
    if len(entries) > 1:
        request.note(f"reading {name!r}, the only matrix among {len(entries)} arrays")
    return name


def _named(entries: Entries, key: str) -> str:
    if list(entries) == [""]:
        raise Refusal(f"--key is {key!r}, but the file is one matrix, with no name")
    for name in (key, key.lstrip("/")):
        if name in entries:
            return name
    raise Refusal(f"it has no numeric array {key!r}; --key can be:{_listing(entries)}")


def _as_matrix(name: str, entry: Entry, request: Request) -> Any:
    subject = f"{repr(name) if name else 'the array'} has shape {entry.shape}"
    dimensions = len(entry.shape)
    if dimensions == 2:
        return entry.load()
    if (request.flatten and dimensions > 0) or (dimensions == 1 and len(request.keys) > 1):
        return flattened(entry.load())
    if _long_axes(entry.shape) == 2:
        request.note(f"{subject}; its axes of length 1 are dropped")
        return squeezed(entry.load())
    advice = "; --flatten makes a row of each slice along the first" if dimensions else ""
    raise Refusal(f"{subject}, but a matrix has 2 dimensions{advice}")


def choose(entries: Entries, request: Request) -> Any:
    if not entries:
        raise Refusal("it holds no numeric array")
    names = [_named(entries, key) for key in request.keys] or [_sole_matrix(entries, request)]
    parts = [_as_matrix(name, entries[name], request) for name in names]
    if len(parts) == 1:
        return parts[0]
    if len({part.shape[0] for part in parts}) > 1:
        sizes = ", ".join(f"{n!r} has {a.shape[0]}" for n, a in zip(names, parts, strict=True))
        raise Refusal(f"arrays are joined side by side, so they need as many rows, but {sizes}")
    if not any(map(is_sparse, parts)):
        return joined(parts)
    from scipy.sparse import coo_array, hstack

    dtype = np.result_type(np.float32, *(part.dtype for part in parts))
    return hstack([coo_array(a if is_sparse(a) else np.asarray(a, dtype)) for a in parts])
