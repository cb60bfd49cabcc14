"""Excel workbooks, through openpyxl. Each sheet is spelled out as text, and read as a table."""

import re
import warnings
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from functools import cache
from pathlib import Path
from typing import Any

from openpyxl.reader.excel import ExcelReader
from openpyxl.utils import get_column_letter, range_boundaries

from lowspan._files.choose import Entries, Entry
from lowspan._files.limits import require_memory
from lowspan._files.request import Refusal, Request
from lowspan._files.table import parse
from lowspan._files.table.rows import Rows

_COPIES = 6
"""How many times the size of its XML a workbook may take in memory."""
_BEST_COMPRESSION = 100
"""Real workbooks shrink by a factor of 5 to 30. This is checked from `_SMALL` bytes on."""
_SMALL = 2**25
_MOST_ROWS = 2**20
_MOST_BLANKS = 2**24
"""One stray cell in a far corner would make a table of billions of empty ones."""
_MERGE = re.compile(rb'<(?:\w+:)?mergeCell\s+ref="([A-Z]+\d+:[A-Z]+\d+)"')
_UNCOMPUTED = re.compile(
    rb'<c r="([A-Z]+\d+)"(?![^>]*t="str")[^>]*+><f[^>]*+>(?:[^<]*+</f>)?(?:<v ?/>|<v></v>)?</c>'
)
_STALE = re.compile(rb'fullCalcOnLoad="(?:1|true)"')
"""XlsxWriter saves 0 as the value of each formula, and asks the spreadsheet to compute them."""


def _require_modest(archive: zipfile.ZipFile, packed: int) -> None:
    """Python reads no more of a member than its stated size."""
    size = sum(member.file_size for member in archive.infolist())
    require_memory(_COPIES * size, f"a workbook that expands to {size / 1e9:.3g} GB")
    if size > max(_SMALL, _BEST_COMPRESSION * packed):
        raise Refusal(
            f"it would expand from {packed} to {size} bytes, but the limit is "
            f"{_BEST_COMPRESSION} times; save the sheet as .csv"
        )


def _quoted(value: Any) -> str:
    return '"' + " ".join(str(value).replace('"', '""').split()) + '"'


def _spelled(value: Any, mark: str) -> str:
    """Only numbers go without quotes, as in a file that R writes."""
    if type(value) in (int, float):
        return repr(value).replace(".", mark)
    return "" if value is None else _quoted(str(value).removesuffix(" 00:00:00"))


def _require_compact(name: str, height: int, width: int, filled: int) -> None:
    if height > _MOST_ROWS or height * width - filled > max(_MOST_BLANKS, 4 * filled):
        raise Refusal(
            f"sheet {name!r} reaches to row {height} and column {get_column_letter(width or 1)} "
            f"with only {filled} cells filled, but the limit is {_MOST_BLANKS} empty ones; delete "
            "the rows and columns beyond the table"
        )


def _cells(sheet: Any, mark: str) -> list[list[str]]:
    sheet.reset_dimensions()  # Writers often state wrong ones.
    grid: list[list[str]] = []
    width = filled = seen = 0
    for height, values in enumerate(sheet.iter_rows(values_only=True), 1):
        count = len(values) - values.count(None)
        filled, seen = filled + count, seen + len(values)
        # Cells that only have a format take time too, but do not widen the table.
        _require_compact(sheet.title, height, -(-seen // height), filled)
        if count:
            row = [_spelled(value, mark) for value in values]
            while not row[-1]:
                row.pop()
            width = max(width, len(row))
            _require_compact(sheet.title, height, width, filled)
            grid += [[] for _ in range(height - 1 - len(grid))]
            grid.append(row)
    return [row + [""] * (width - len(row)) for row in grid]


def _spread_merged(grid: list[list[str]], xml: bytes) -> None:
    """A merged cell labels each row or column that it spans, unless it is a title."""
    budget = len(grid) * len(grid[0])
    for span in _MERGE.findall(xml):
        left, top, right, bottom = range_boundaries(span.decode())
        rows, columns = grid[top - 1 : bottom], range(left - 1, min(right, len(grid[0])))
        if not rows or not columns or not (cell := rows[0][left - 1]):
            continue
        if (budget := budget - len(rows) * len(columns)) < 0:
            raise Refusal("it is damaged: its merged cells overlap")
        is_text = cell.startswith('"')
        is_title = is_text and len(columns) > 1 and rows[0].count("") == len(rows[0]) - 1
        for row in [] if is_title else rows:
            row[columns.start : columns.stop] = [cell if is_text else _quoted(cell)] * len(columns)


def _entry(sheet: Any, xml: bytes, request: Request) -> Entry | None:
    """None for a sheet with no digit in it."""
    request = replace(request, decimal=request.decimal or ".")
    uncomputed = _UNCOMPUTED.search(xml) if b"<f" in xml else None
    if not (grid := _cells(sheet, request.decimal or ".")) and not uncomputed:
        return None
    if grid:
        _spread_merged(grid, xml)
    text = "\n".join(map("\t".join, grid))
    if not uncomputed and not re.search(r"\d", text):
        return None
    place = uncomputed[1].decode() if uncomputed else None

    @cache
    def parsed() -> Entry:
        if place:
            raise Refusal(
                f"the formula in cell {place} of sheet {sheet.title!r} has never been computed; "
                "open the workbook in a spreadsheet, and save it again"
            )
        return parse(Rows(text, request.decimal, "\t"), request)

    return Entry(
        shape=(len(grid), len(grid[0]) if grid else 0),  # It only describes the sheet in a listing.
        kind="sheet",
        load=lambda: parsed().load(),
        row_labels=lambda: parsed().row_labels(),
        column_labels=lambda: parsed().column_labels(),
    )


def _sheets(reader: Any, request: Request) -> Iterator[tuple[str, Entry]]:
    members = {sheet.name: relation.target for sheet, relation in reader.parser.find_sheets()}
    sheets = reader.wb.worksheets
    if request.keys and {*request.keys} <= {sheet.title for sheet in sheets}:
        sheets = [sheet for sheet in sheets if sheet.title in request.keys]
    is_stale = _STALE.search(reader.archive.read(reader.parser.workbook_part_name))
    for sheet in sheets:
        xml = reader.archive.read(members[sheet.title])
        if is_stale:
            xml = xml.replace(b"</f><v>0</v>", b"</f>")
        if entry := _entry(sheet, xml, request):
            yield sheet.title, entry
        elif sheet.title in request.keys:
            raise Refusal(f"sheet {sheet.title!r} holds no numbers")


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    with path.open("rb") as stream, warnings.catch_warnings():
        if stream.read(4) == b"\xd0\xcf\x11\xe0":
            raise Refusal("it has a password, or is in the old .xls format; save it as plain .xlsx")
        warnings.simplefilter("ignore")  # They tell of styles and extensions that are not loaded.
        reader = ExcelReader(stream, read_only=True, data_only=True, keep_links=False)
        _require_modest(reader.archive, path.stat().st_size)
        reader.read()
        return dict(_sheets(reader, request))
