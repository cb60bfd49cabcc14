"""From the arrays in a file to one matrix."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from lowspan._files.lazy import flattened, joined, squeezed, transposed
from lowspan._files.limits import shown
from lowspan._files.request import Refusal, Request
from lowspan._sparse import StoredSparse, is_sparse

_MOST_LISTED = 500
_UNREADABLE = "cannot be read"


Labels = list[tuple[str, Sequence[str]]]
"""Columns of labels, each with its name."""


@dataclass(frozen=True)
class Entry:
    """An array in a file. `load` gives a NumPy array, a `Lazy` or a sparse matrix."""

    shape: tuple[int, ...]
    kind: str
    load: Callable[[], Any]
    row_labels: Callable[[], Labels] = list
    column_labels: Callable[[], Labels] = list
    is_main: bool = False
    """Whether the format says that this is the file's matrix."""


Entries = Mapping[str, Entry]


def loaded(a: Any, **fields: Any) -> Entry:
    return Entry(a.shape, a.dtype.name, lambda: a, **fields)


def only(a: Any) -> Entries:
    """The entries of a file that is one matrix, with no name."""
    return {"": loaded(a)}


def unreadable(name: str, fault: str, shape: tuple[int, ...] = ()) -> Entry:
    """What may be the file's matrix. It is listed, so that no lesser array takes its place."""

    def load() -> Any:
        raise Refusal(f"{name!r} {fault}")

    return Entry(shape, _UNREADABLE, load)


def _listing(entries: Entries) -> str:
    lines = [
        f"\n  {name}  ({e.kind if e.kind == _UNREADABLE else f'{shown(e.shape)}, {e.kind}'})"
        for name, e in entries.items()
    ]
    if len(lines) > _MOST_LISTED:
        lines[_MOST_LISTED:] = [f"\n  and {len(lines) - _MOST_LISTED} more"]
    return "".join(lines)


def _long_axes(shape: tuple[int, ...]) -> int:
    return sum(size != 1 for size in shape)


def _require_all_readable(entries: Entries) -> None:
    readable = {name: entry for name, entry in entries.items() if entry.kind != _UNREADABLE}
    for name in sorted(entries.keys() - readable.keys()):
        try:
            entries[name].load()
        except Refusal as fault:
            others = f"\n--key picks another array:{_listing(readable)}" if readable else ""
            raise Refusal(f"{fault}{others}") from None


def _sole_matrix(entries: Entries, request: Request) -> str:
    for name, entry in entries.items():
        if entry.is_main:
            if len(entries) > 1:
                request.note(f"reading {name!r}, the main one of {len(entries)} arrays")
            return name
    _require_all_readable(entries)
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
    if dimensions == 2 or entry.kind == _UNREADABLE:
        return entry.load()
    if (request.flatten and dimensions > 0) or (dimensions == 1 and len(request.keys) > 1):
        return flattened(entry.load())
    if _long_axes(entry.shape) == 2:
        request.note(f"{subject}; its axes of length 1 are dropped")
        return squeezed(entry.load())
    advice = "; --flatten makes a row of each slice along the first" if dimensions else ""
    raise Refusal(f"{subject}, but a matrix has 2 dimensions{advice}")


def _side_by_side(names: list[str], parts: list[Any]) -> Any:
    if len(parts) == 1:
        return parts[0]
    if len({part.shape[0] for part in parts}) > 1:
        sizes = ", ".join(f"{n!r} has {a.shape[0]}" for n, a in zip(names, parts, strict=True))
        raise Refusal(f"arrays are joined side by side, so they need as many rows, but {sizes}")
    if not any(is_sparse(a) or isinstance(a, StoredSparse) for a in parts):
        return joined(parts)
    from lowspan._files.sparse import stacked

    return stacked(parts)


def choose(entries: Entries, request: Request) -> tuple[Any, Callable[[], Labels]]:
    """The matrix, and a function that fetches the labels of its rows."""
    if not entries:
        raise Refusal("it holds no numeric array")
    names = [_named(entries, key) for key in request.keys] or [_sole_matrix(entries, request)]
    a = _side_by_side(names, [_as_matrix(name, entries[name], request) for name in names])
    first = entries[names[0]]
    if request.transpose:
        return transposed(a), first.column_labels if len(names) == 1 else list
    return a, first.row_labels
