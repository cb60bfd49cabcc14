"""Matrix Market files, through SciPy, which is shown only what it reads correctly."""

import io
import re
import warnings
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from lowspan._files.choose import Entries, only
from lowspan._files.request import Refusal, Request
from lowspan._files.sparse import require_workable
from lowspan._files.text import read_text

_HEADER = re.compile(r"(?:[ \t]*+(?:%.*+)?\n)*+.*+\n?")
_BLANK = re.compile(r"\n[ \t]*+(?=\n)")
_NUMBER = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:[ed][-+]?\d++)?|nan|inf(?:inity)?)"
_INTEGER = r"[-+]?\d++"
_VALUES = {"pattern": [], "integer": [_INTEGER], "complex": [_NUMBER, _NUMBER]}
_FORTRAN_EXPONENTS = bytes.maketrans(b"dD", b"ee")


def _require_plain_entries(text: str, start: int, layout: str, field: str) -> None:
    """SciPy reads a number as far as it can, so that "1,5" would pass for 1."""
    columns = ([_INTEGER] * 2 if layout == "coordinate" else []) + _VALUES.get(field, [_NUMBER])
    entry = r"[ \t]++".join(columns)
    lines = re.compile(rf"(?:[ \t]*+(?:{entry}[ \t]*+)?\n)*+", re.IGNORECASE | re.ASCII)
    plain = lines.match(text, start)
    if plain and plain.end() < len(text):
        number = text.count("\n", 0, plain.end()) + 1
        line = text[plain.end() : plain.end() + 60].partition("\n")[0]
        cut = "; it may be truncated" if text.count("\n", plain.end()) == 1 else ""
        raise Refusal(
            f"line {number} is {line!r}, but an entry of this {field} {layout} matrix is "
            f"{len(columns)} plain numbers, with '.' as the decimal mark{cut}"
        )


def _stored_count(rows: int, cols: int, symmetry: str) -> int:
    if symmetry == "general":
        return rows * cols
    return rows * (rows - 1 if symmetry == "skew-symmetric" else rows + 1) // 2


def _require_one_triangle(a: Any, stored: int, symmetry: str) -> None:
    """SciPy appends the mirror image of each entry, which would double those given twice."""
    rows, cols = a.row[:stored].astype(np.int64), a.col[:stored].astype(np.int64)
    side = a.shape[0]
    twice = np.intersect1d((rows * side + cols)[rows > cols], (cols * side + rows)[rows < cols])
    if len(twice):
        row, col = (int(index) + 1 for index in divmod(twice[0], side))
        raise Refusal(
            f"it has both ({row}, {col}) and ({col}, {row}), but a {symmetry} file holds one "
            "triangle; call it 'general' in line 1"
        )


def _parsed(data: bytes) -> Any:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # of the sparse result's class
        try:
            return scipy.io.mmread(io.BytesIO(data))
        except (ValueError, OverflowError) as error:
            raise Refusal(str(error).replace("out of bounds", "out of range")) from None


def read(path: Path, request: Request, files: ExitStack) -> Entries:
    text = read_text(path).replace("\u00a0", " ")
    is_ended = text[-1:].isspace()
    text = text.rstrip() + "\n"
    start = match.end() if (match := _HEADER.match(text)) else 0
    # Blank lines move below the banner, so that the lines of the entries keep their numbers.
    lines = [line.strip() for line in text[:start].splitlines()]
    header = "\n".join([*filter(None, lines), *[""] * lines.count(""), ""]).encode()
    rows, cols, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(header))
    if symmetry != "general" and rows != cols:
        raise Refusal(f"it is {symmetry}, but {rows} x {cols} is not square")
    _require_plain_entries(text, start, layout, field)
    claimed = entries if layout == "coordinate" else _stored_count(rows, cols, symmetry)
    found = text.count("\n", start) - len(_BLANK.findall(text, start - 1))
    if claimed != found:
        raise Refusal(f"its header claims {claimed} entries, but it has {found}; is it truncated?")
    if layout == "coordinate" or claimed == 0:
        require_workable((rows, cols))
    if layout == "array" and claimed == 0:
        return only(np.zeros((rows, cols)))
    a = _parsed(header + text[start:].encode().translate(_FORTRAN_EXPONENTS, delete=b"+"))
    if layout == "coordinate" and symmetry != "general":
        _require_one_triangle(a, entries, symmetry)
    if not is_ended:
        request.note("the last line has no end; if the file was cut there, its last entry is wrong")
    return only(a)
