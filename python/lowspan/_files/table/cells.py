"""What the text of one cell stands for."""

import re
from collections.abc import Iterable, Sequence
from itertools import pairwise

_SPACES = " '’\u00a0\u202f\u2009"
_RESPELLED = str.maketrans("−–dDiIJ", "--eejjj", _SPACES + "()")


def _grammar(mark: str, other: str) -> re.Pattern[str]:
    grouped = rf"[1-9]\d{{0,2}}(?:[{other}{_SPACES}]\d{{3}})++"
    real = rf"(?:(?:{grouped}|\d++)(?:[{mark}]\d*+)?|[{mark}]\d++)(?:e[-+−]?\d++|d[-+]\d++)?"
    sign = "[-+−–]"
    both = rf"{sign}?{real} ?{sign} ?{real}[ij]"
    return re.compile(rf"{sign}?{real}|{both}|\({both}\)", re.IGNORECASE)


_NUMBERS = {".": _grammar(".", ","), ",": _grammar(",", ".")}
_GAP = re.compile(
    r"[-–—?.]*|[-+]?(?:nan|inf|infinity)|n/?a|n\.a\.|null|none|#[A-Z/0]+[!?]?|#+", re.I
)
_DATE = re.compile(r"\d{1,4}([-/.])\d\d?\1\d{1,4}(?:[T ].*)?|\d{4}-\d\d|\d\d?:\d\d.*")
_SYMBOLS = r"[\W_]|[A-Z]{3} |R\$"
_QUANTITY = re.compile(rf"(?:{_SYMBOLS})*+\d(?:[\W\d_]|[eE](?=[-+\d]))*+[^\d]{{0,8}}[23]?")
_GARBLED = re.compile(r"[-+.,;|\s]*+\d[-+.,;|\s\deE]*+")


def marks(cell: str) -> list[str]:
    """The decimal marks with which it is a number."""
    return [mark for mark, grammar in _NUMBERS.items() if grammar.fullmatch(cell)]


def is_number(cell: str) -> bool:
    return any(grammar.fullmatch(cell) for grammar in _NUMBERS.values())


def is_gap(cell: str) -> bool:
    return bool(_GAP.fullmatch(cell))


def is_missing(cell: str) -> bool:
    return is_gap(cell) and "inf" not in cell.lower()


def is_quantity(cell: str) -> bool:
    """Whether it is a number, or something like one, such as "12%", "$5", "3 kg" or "(1.5)"."""
    return bool(_QUANTITY.fullmatch(cell)) and not _DATE.fullmatch(cell)


def is_word(cell: str) -> bool:
    return not (is_gap(cell) or is_number(cell) or is_quantity(cell))


def is_garbled(cell: str) -> bool:
    """Whether it looks like numbers that were split at the wrong delimiter."""
    return bool(_GARBLED.fullmatch(cell)) and not is_number(cell) and not _DATE.fullmatch(cell)


def integers(cells: Iterable[str]) -> list[int]:
    """Their values if all are written as integers, and otherwise none."""
    cells = list(cells)
    plain = all(re.fullmatch(r"-?\d{1,18}", cell) for cell in cells)
    return list(map(int, cells)) if plain else []


def reals(cells: Iterable[str]) -> list[float]:
    """The values of those that are numbers, for telling their order."""
    return [complex(value(cell, mark) or 0).real for cell in cells for mark in marks(cell)[:1]]


def step(values: Sequence[float]) -> float:
    """Their common difference, or 0."""
    steps = {after - before for before, after in pairwise(values)}
    return steps.pop() if len(steps) == 1 else 0


def counts(values: Sequence[float]) -> bool:
    """Whether they are 0, 1, 2, … or 1, 2, 3, …"""
    return step(values) == 1 and values[0] in (0, 1)


def value(cell: str, mark: str) -> float | complex | None:
    if not _NUMBERS[mark].fullmatch(cell):
        return None
    text = cell.replace("," if mark == "." else ".", "").replace(",", ".").translate(_RESPELLED)
    return complex(text) if text.endswith("j") else float(text)
