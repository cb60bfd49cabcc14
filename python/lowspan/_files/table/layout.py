"""Where the numbers of a table start, and which columns hold them."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice, pairwise

from lowspan._files.request import Refusal, Request
from lowspan._files.table.cells import integers, is_gap, is_number, is_quantity, is_word
from lowspan._files.table.rows import Row, Rows

_SAMPLE_CELLS = 50_000
_INDEX_NAME = re.compile(r"#|no\.?|nr\.?|idx|index|row|id|.*[ _]id|unnamed: 0", re.IGNORECASE)
_YEARS = range(1800, 2201)


@dataclass
class Layout:
    titles: list[Row]
    header: Row | None
    first: Row
    model: Row
    """A row of the commonest form."""
    columns: list[int]
    """Those that make up the matrix."""
    skipped: dict[int, str]
    """Columns that are left out though they may hold numbers, and why."""

    def name(self, column: int) -> str:
        title = self.header.cell(column) if self.header else ""
        return f"column {column + 1}" + (f" ({title[:40]!r})" if title else "")


def _sample(rows: Rows) -> list[Row]:
    sample: list[Row] = []
    cells = 0
    for row in rows:
        sample.append(row)
        cells += len(row.cells)
        if cells > _SAMPLE_CELLS and len(sample) >= 12:
            break
    return sample


def _form(row: Row) -> tuple[int, ...]:
    return tuple(column for column, cell in enumerate(row.cells) if is_number(cell))


def is_prose(row: Row, columns: Sequence[int], width: int) -> bool:
    """Whether it is a title, header or footnote, and not a row of numbers with some fault."""
    cells = [row.cell(column) for column in columns]
    words, numbers = sum(map(is_word, cells)), sum(map(is_number, cells))
    if numbers == 0:
        return words > 0 or not any(cells) or row.width() < min(width, 2)
    return is_word(row.cells[0]) and (words > numbers or (words == numbers and row.width() < width))


def _names_all(row: Row, columns: Sequence[int]) -> bool:
    """The first column may be an index, and have no name."""
    return all(row.cell(column) for column in columns[1:] or columns)


def _step(values: Sequence[float]) -> float:
    """Their common difference, or 0."""
    steps = {after - before for before, after in pairwise(values)}
    return steps.pop() if len(steps) == 1 else 0


def counts(values: Sequence[float]) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …"""
    return _step(values) == 1 and values[0] in (0, 1)


def _could_be_names(body: list[Row], columns: Sequence[int]) -> bool:
    """Whether the first row is years or column numbers, above rows that are not."""
    top, *below = (integers(map(row.cell, columns)) for row in body[:11])
    if len(top) < 2 or not below:
        return False
    if all(value in _YEARS for value in top) and sorted(set(top)) in (top, top[::-1]):
        return not any(row and all(value in _YEARS for value in row) for row in below)
    if not _step(top) or _step(below[0]):
        return False
    return (len(top) >= 3 and not any(below)) or (len(top) >= 8 and counts(top))


def _has_numeric_header(body: list[Row], columns: list[int], request: Request) -> bool:
    if request.header is not None:
        return request.header
    top, rest = body[0], body[1:]
    # pandas leaves the corner empty, above the rows' labels or numbers.
    cornered = not top.cells[0] and len(rest) > 0 and all(row.cells[0] for row in rest)
    named = [column for column in columns if column > 0]
    if cornered and (0 not in columns or counts(integers(row.cells[0] for row in rest))):
        if counts(integers(map(top.cell, named))) or _could_be_names(body, named):
            return True
    elif not _could_be_names(body, columns) and not (
        is_word(top.cells[0]) and _could_be_names(body, named)
    ):
        return False
    raise Refusal(
        f"line {top.line} ({', '.join(top.cells[:4])}{', …' * (len(top.cells) > 4)}) could be a "
        "header or a row of the matrix; give --header or --no-header"
    )


def _text_header(above: list[Row], body: list[Row], columns: list[int], rows: Rows) -> Row | None:
    width = body[0].width()
    whole = [row for row in above if row.width() >= width and _names_all(row, columns)]
    if whole and rows.delimiter != " ":
        return min(whole, key=lambda row: len(_form(row)))
    if not above:
        return None
    last = above[-1]
    if last.width() == width and _names_all(last, columns):
        return last
    # R writes no name for the column of row names.
    indexed = 0 not in columns or counts(integers(row.cells[0] for row in body))
    if last.width() == width - 1 and indexed and (width > 2 or '"' in rows.lines[last.line - 1]):
        quoted = rows.lines[body[0].line - 1].startswith('"')
        return Row(last.line, ["", *last.cells]) if rows.delimiter != " " or quoted else None
    return None


def _require_title(row: Row, first: Row, rows: Rows) -> None:
    """Names for too few columns are the sign of decimal commas between commas."""
    spaced = [f"{rows.delimiter} " in rows.lines[r.line - 1] for r in (row, first)]
    is_sentence = rows.delimiter == " " or spaced == [True, False] or row.cells[0].endswith(":")
    if row.line + 1 == first.line and row.width() > 1 and all(row.cells) and not is_sentence:
        raise Refusal(
            f"line {row.line} names {row.width()} columns, but line {first.line} has "
            f"{first.width()} cells; mend it, or give --no-header if it is a title"
        )


def _require_two_columns(row: Row, body: list[Row], rows: Rows) -> None:
    """One name above "1,5" may head one column of decimal commas."""
    lines = (rows.lines[below.line - 1].strip() for below in body)
    is_name = len(row.cells) == 1 and row.line + 1 == body[0].line
    if is_name and all(re.fullmatch(r"-?\d+,\d+", line) for line in lines):
        raise Refusal(
            f"line {body[0].line} ({','.join(body[0].cells)}) could be one number or two; give "
            "--decimal , or --decimal ."
        )


def _asked_to_skip(request: Request, header: Row | None, width: int) -> list[int]:
    columns = []
    for name in request.skip_columns:
        if header and name in header.cells:
            columns += [column for column, cell in enumerate(header.cells) if cell == name]
        elif name.isdecimal() and 1 <= int(name) <= width:
            columns.append(int(name) - 1)
        else:
            raise Refusal(
                f"--skip-column is {name!r}, but must be a name in the header or a number from 1 "
                f"to {width}"
            )
    return columns


def _is_index(column: int, header: Row | None, body: list[Row]) -> bool:
    if header is None or column > 0:
        return False
    cells = [row.cells[0] for row in body if is_number(row.cells[0])]
    if not header.cells[0]:
        return True
    return bool(_INDEX_NAME.fullmatch(header.cells[0])) and len(set(integers(cells))) == len(cells)


def _no_numbers(sample: list[Row]) -> Refusal:
    for row in sample[-1:]:
        cell = next(filter(is_quantity, row.cells), row.cells[0])
        return Refusal(f"it holds no plain numbers; line {row.line}, for one, has {cell[:60]!r}")
    return Refusal("it holds no numbers")


def _count_above(sample: list[Row], model: Row, columns: list[int]) -> int:
    """How many rows are titles or headers. Anything above a whole row of names is."""
    count = 0
    for index, row in enumerate(islice(sample, sample.index(model))):
        if row.width() >= model.width() and all(is_number(row.cell(c)) for c in columns):
            break
        if is_prose(row, columns, model.width()):
            whole = len(columns) > 1 and not any(is_gap(row.cell(c)) for c in columns[1:])
            if index == count or (whole and all(is_word(r.cells[0]) for r in sample[:index])):
                count = index + 1
    return count


def find_layout(rows: Rows, request: Request) -> Layout:
    sample = _sample(rows)
    forms = list(map(_form, sample))
    tally = Counter(filter(None, forms))
    if not tally:
        raise _no_numbers(sample)
    form = max(tally, key=lambda form: (tally[form] * len(form), len(form)))
    model, columns = sample[forms.index(form)], list(form)
    count = _count_above(sample, model, columns)
    above, body = sample[:count], sample[count:]
    rows_of_numbers = [row for row in body if not is_prose(row, columns, model.width())]

    header = _text_header(above, rows_of_numbers, columns, rows)
    if header is None and _has_numeric_header(rows_of_numbers, columns, request):
        header, body, rows_of_numbers = body[0], body[1:], rows_of_numbers[1:]
        if not rows_of_numbers:
            raise Refusal(f"it holds no numbers below its header in line {header.line}")
        model = model if model is not header else rows_of_numbers[0]
    elif header is None and above and request.header is None:
        _require_title(above[-1], body[0], rows)
    if header is None and above and request.decimal is None:
        _require_two_columns(above[-1], rows_of_numbers, rows)

    skipped = dict.fromkeys(_asked_to_skip(request, header, len(model.cells)), "as asked")
    if len(columns) > 1 and _is_index(columns[0], header, rows_of_numbers):
        skipped.setdefault(columns[0], "which numbers the rows")
    columns = [column for column in columns if column not in skipped]
    if not columns:
        raise Refusal("no column of numbers is left")
    titles = [row for row in above if header is None or row.line != header.line]
    return Layout(titles, header, body[0], model, columns, skipped)
