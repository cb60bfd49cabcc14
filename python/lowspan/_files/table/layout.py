"""Where the numbers of a table start, and which columns hold them."""

from collections import Counter
from dataclasses import dataclass
from itertools import islice

from lowspan._files.columns import named_columns, skip_flag
from lowspan._files.request import Refusal, Request
from lowspan._files.table.cells import is_gap, is_number, is_quantity, is_word
from lowspan._files.table.header import Header, short_levels
from lowspan._files.table.index import index_columns, possible_index
from lowspan._files.table.rows import Row, Rows, is_prose

_SAMPLE_CELLS = 50_000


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
    doubtful: list[int]
    """Columns of the matrix that could be an index."""

    def name(self, column: int) -> str:
        title = self.header.cell(column) if self.header else ""
        return f"column {column + 1}" + (f" ({title[:40]!r})" if title else "")

    def skip_flag(self, column: int) -> str:
        return skip_flag(column, self.header.cells if self.header else ())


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


def _with_gaps(header: Row | None, body: list[Row], width: int) -> set[int]:
    """The columns that have only numbers and gaps, and are not just a margin."""
    cells = {column: {row.cell(column) for row in body} for column in range(width)}
    return {
        column
        for column, found in cells.items()
        if all(is_number(cell) or is_gap(cell) for cell in found)
        and (any(found) or (header and header.cell(column)))
    }


def _names(header: Header, index: range) -> Row | None:
    """The header's main row, with the index's names if those have a row of their own."""
    if not header.levels:
        return None
    main, last = header.levels[0], header.levels[-1]
    own = last.cells[: index.stop] if last.width() <= index.stop else []
    return Row(main.line, own + main.cells[len(own) :])


def find_layout(rows: Rows, request: Request) -> Layout:
    sample = _sample(rows)
    forms = list(map(_form, sample))
    tally = Counter(filter(None, forms))
    if not tally:
        raise _no_numbers(sample)
    # Of two forms that are as common, the later is less likely to be a header's.
    form = max(reversed(tally), key=lambda form: (tally[form] * len(form), len(form)))
    model = sample[forms.index(form)]
    moved = short_levels(sample, model.width())
    sample[: len(moved)] = moved
    count = len(moved) + _count_above(sample[len(moved) :], model, list(form))
    header = Header(rows, request, sample[:count], sample[count:], model)
    body = header.numbers()
    model = next((row for row in body if _form(row) == form), body[0])

    index = index_columns(rows, header.levels, body)
    names = _names(header, index)
    columns = set(form)
    if request.allow_missing:
        columns |= _with_gaps(names, body, len(model.cells))
    cells = [names.cell(column) if names else "" for column in range(len(model.cells))]
    asked, kept = named_columns(request, cells)
    skipped = {
        column: "which numbers the rows" if column in form else "which holds labels"
        for column in index
        if column not in kept and index.stop <= max(columns)
    }
    skipped |= dict.fromkeys(asked, "as asked")
    taken = sorted((columns | kept) - skipped.keys())
    if not taken:
        raise Refusal("no column of numbers is left")
    above = sample[: len(sample) - len(header.body)]
    titles = [row for row in above if names is None or row.line != names.line]
    doubtful = [column for column in possible_index(names, body, taken) if column not in kept]
    return Layout(titles, names, header.body[0], model, taken, skipped, doubtful)
