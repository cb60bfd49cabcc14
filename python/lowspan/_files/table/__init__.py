"""Tables as people save them. What is not part of the matrix is skipped aloud, or refused."""

from collections.abc import Collection
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from numpy.typing import NDArray

from lowspan._files.choose import Entries, Entry, Labels, loaded
from lowspan._files.columns import LABEL_NAME, note_kept
from lowspan._files.request import Request
from lowspan._files.table.body import Body
from lowspan._files.table.cells import counts
from lowspan._files.table.layout import Layout, find_layout
from lowspan._files.table.rows import Rows
from lowspan._files.text import read_text

_MOST_NAMED = 8


def _note_lines(request: Request, what: str, lines: Collection[int]) -> None:
    if not lines:
        return
    named = ", ".join(map(str, sorted(lines)[:_MOST_NAMED]))
    more = f" and {len(lines) - _MOST_NAMED} more" if len(lines) > _MOST_NAMED else ""
    request.note(f"skipped {what} in line{'s' * (len(lines) > 1)} {named}{more}")


def _note_doubtful_columns(request: Request, layout: Layout, matrix: NDArray[Any]) -> None:
    doubts = {
        column: "its name suggests labels"
        for column in layout.columns
        if layout.header and LABEL_NAME.fullmatch(layout.header.cell(column))
    }
    doubts = dict.fromkeys(layout.doubtful, "it could label the rows") | doubts
    if len(matrix) > 3 and matrix.dtype.kind == "f" and counts(matrix[:, 0].tolist()):
        doubts[layout.columns[0]] = "it counts the rows"
    for column, doubt in sorted(doubts.items()):
        note_kept(request, layout.name(column), doubt, layout.skip_flag(column))


def parse(rows: Rows, request: Request) -> Entry:
    layout = find_layout(rows, request)
    body = Body(rows, layout, request)
    matrix = body.read()

    header = layout.header
    titles = {row.line for row in layout.titles}
    below = {line for line in titles if header and line > header.line}
    _note_lines(request, "the title", titles - below)
    _note_lines(request, "the header", [header.line] if header else [])
    _note_lines(request, "the text below the header", below)
    _note_lines(request, "comments", rows.comments)
    _note_lines(request, "blank rows", rows.blank)
    _note_lines(request, "the footnote", [row.line for row in body.footnotes])
    width = max(layout.columns[-1], header.width() if header else 0)
    reasons = dict.fromkeys(set(range(width)) - set(layout.columns), "which is empty")
    reasons |= dict.fromkeys(body.labels, "which holds labels") | layout.skipped
    for column, reason in sorted(reasons.items()):
        request.note(f"skipped {layout.name(column)}, {reason}")
    _note_doubtful_columns(request, layout, matrix)

    def title(column: int) -> str:
        return header.cell(column) if header else ""

    labels: Labels = [(title(c), cells) for c, cells in body.others.items() if any(cells)]
    names: Labels = [("", list(map(title, layout.columns)))] if header else []
    return loaded(matrix, row_labels=labels.copy, column_labels=names.copy)


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    return {"": parse(Rows(read_text(path), request.decimal), request)}
