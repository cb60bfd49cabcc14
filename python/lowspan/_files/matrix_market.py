"""Matrix Market files, through SciPy."""

import io
import re
from pathlib import Path
from typing import Any

import scipy.io

from lowspan._files.text import read_text

_HEADER = re.compile(r"(?:[ \t]*(?:%.*)?\n)*.*\n?")
_NUMBER = r"[-+]?(?:(?:\d++\.?\d*+|\.\d++)(?:e[-+]?\d++)?|nan|inf(?:inity)?)"
_INTEGER = r"[-+]?\d++"
_VALUES = {"pattern": [], "integer": [_INTEGER], "complex": [_NUMBER, _NUMBER]}


def _require_plain_entries(text: str, layout: str, field: str) -> None:
    """SciPy reads a number as far as it can, so that "1,5" would pass for 1."""
    columns = ([_INTEGER] * 2 if layout == "coordinate" else []) + _VALUES.get(field, [_NUMBER])
    entry = r"[ \t]++".join(columns)
    lines = re.compile(rf"(?:[ \t]*+(?:{entry}[ \t]*+)?\n)*+", re.IGNORECASE | re.ASCII)
    header = _HEADER.match(text)
    plain = lines.match(text, header.end() if header else 0)
    if plain and plain.end() < len(text):
        number = text.count("\n", 0, plain.end()) + 1
        line = text[plain.end() : plain.end() + 60].partition("\n")[0]
        raise ValueError(
            f"line {number} is {line!r}, but an entry of a {field} {layout} matrix is "
            f"{len(columns)} plain numbers, with '.' as the decimal mark"
        )


def read_matrix_market(path: Path) -> Any:
    text = read_text(path).rstrip() + "\n"
    data = text.encode()
    rows, cols, entries, layout, field, symmetry = scipy.io.mminfo(io.BytesIO(data))
    claimed = entries if layout == "coordinate" else rows * cols
    if claimed // (1 if symmetry == "general" else 2) > len(data):
        raise ValueError(f"its header claims {claimed} entries, but it has only {len(data)} bytes")
    _require_plain_entries(text, layout, field)
    return scipy.io.mmread(io.BytesIO(data.replace(b" +", b" ").replace(b"\n+", b"\n")))
