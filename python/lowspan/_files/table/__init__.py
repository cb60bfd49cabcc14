"""Tables as people save them. What is not part of the matrix is skipped aloud, or refused."""

from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path

from lowspan._files.choose import Entries, only
from lowspan._files.request import Request
from lowspan._files.table.body import Body
from lowspan._files.table.layout import counts, find_layout
from lowspan._files.table.rows import Rows
from lowspan._files.text import read_text

_MOST_NAMED = 8


def _note_lines(request: Request, what: str, lines: Collection[int]) -> None:
    if not lines:
        return
    named = ", ".join(map(str, sorted(lines)[:_MOST_NAMED]))
    more = f" and {len(lines) - _MOST_NAMED} more" if len(lines) > _MOST_NAMED else ""
    request.note(f"skipped {what} in line{'s' * (len(lines) > 1)} {named}{more}")


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    rows = Rows(read_text(path), request.decimal)
    layout = find_layout(rows, request)
    body = Body(rows, layout, request)
    matrix = body.read()

    header = layout.header
    _note_lines(request, "the title", [row.line for row in layout.titles])
    _note_lines(request, "the header", [header.line] if header else [])
    _note_lines(request, "comments", rows.comments)
    _note_lines(request, "blank rows", rows.blank)
    _note_lines(request, "the footnote", [row.line for row in body.footnotes])
    width = max(layout.columns[-1], header.width() if header else 0)
    reasons = dict.fromkeys(set(range(width)) - set(layout.columns), "which is empty")
    reasons |= dict.fromkeys(body.labels, "which holds labels") | layout.skipped
    for column, reason in sorted(reasons.items()):
        request.note(f"skipped {layout.name(column)}, {reason}")
    if len(matrix) > 3 and matrix.dtype.kind == "f" and counts(matrix[:, 0].tolist()):
        first = layout.columns[0]
        request.note(
            f"{layout.name(first)} is kept, though it counts the rows; "
            f"--skip-column {first + 1} leaves it out"
        )
    return only(matrix)
