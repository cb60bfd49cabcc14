"""NetCDF's conventions for packed and missing values, as the netCDF4 library applies them."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from lowspan._files.lazy import Block, Lazy
from lowspan._files.request import DROP_ADVICE, Refusal, Request

_DEFAULT_FILLS = {
    "i2": -32767,
    "u2": 65535,
    "i4": -2147483647,
    "u4": 4294967295,
    "i8": -9223372036854775806,
    "u8": 18446744073709551614,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}
"""Bytes have none."""


@dataclass(frozen=True)
class Variable:
    name: str
    stored: Any
    attribute: Callable[[str], Any]
    """Gives None for one that is absent."""
    is_netcdf: bool
    """Default fill values and valid ranges mean nothing in other HDF5 files."""

    @property
    def dtype(self) -> np.dtype[Any]:
        """That of the entries before they are scaled."""
        stored: np.dtype[Any] = self.stored.dtype
        flag = self.attribute("_Unsigned")
        flag = flag.decode() if isinstance(flag, bytes) else flag
        is_unsigned = isinstance(flag, str) and flag in ("true", "True")
        return np.dtype(stored.str.replace("i", "u")) if is_unsigned else stored

    def numbers(self, name: str, may_round: bool = False) -> NDArray[Any]:
        """An attribute in the entries' type. One that this type cannot hold counts as absent."""
        given = np.ravel(self.attribute(name))
        if given.dtype.kind in "iuf":
            with np.errstate(all="ignore"):
                cast = given.astype(self.stored.dtype)
            is_exact = np.array_equal(cast, given, equal_nan=True)
            if is_exact or (may_round and cast.dtype.kind == "f"):
                return cast.view(self.dtype)
        return np.empty(0, self.dtype)


class _Rule(NamedTuple):
    """An entry is missing if `compare(entry, value)` holds."""

    compare: Any
    value: Any
    reason: str


def _marks(variable: Variable) -> dict[Any, str]:
    # Unlike the library, this takes a double -999.9 to mean the nearest float.
    marks = {
        mark: f"its {name}"
        for name in ("missing_value", "_FillValue")
        for mark in variable.numbers(name, may_round=True)
    }
    stored = variable.stored.dtype
    fill = _DEFAULT_FILLS.get(stored.str[1:])
    if variable.is_netcdf and fill and len(variable.numbers("_FillValue")) == 0:
        mark = np.array([fill], stored).view(variable.dtype)[0]
        marks.setdefault(mark, "NetCDF's mark for what was never written")
    return marks


def _rules(variable: Variable) -> list[_Rule]:
    rules = [_Rule(np.equal, mark, reason) for mark, reason in _marks(variable).items()]
    if not variable.is_netcdf:
        return rules
    both = variable.numbers("valid_range")
    low, high = (
        both[:, None] if len(both) == 2 else map(variable.numbers, ("valid_min", "valid_max"))
    )
    rules += [_Rule(np.less, x, f"below its valid minimum {x!s}") for x in low[:1]]
    return rules + [_Rule(np.greater, x, f"above its valid maximum {x!s}") for x in high[:1]]


def _refusal(
    name: str, values: NDArray[Any], missing: NDArray[Any], block: Block, rules: list[_Rule]
) -> Refusal:
    first = np.unravel_index(missing.argmax(), missing.shape)
    place = tuple(int(i + part.start) for i, part in zip(first, block, strict=True))
    reason = next(rule.reason for rule in rules if rule.compare(values[first], rule.value))
    return Refusal(
        f"{name!r} has missing values, the first at {place}, where {values[first]!s} is {reason}; "
        f"fill them, or {DROP_ADVICE}"
    )


def unpacked(variable: Variable, request: Request) -> Lazy:
    """stored·scale_factor + add_offset, with NaN for what is missing if the request allows it."""
    rules, plain = _rules(variable), variable.dtype
    scale, offset = variable.attribute("scale_factor"), variable.attribute("add_offset")
    packed = scale is not None or offset is not None
    dtype = plain
    if packed or (rules and request.allow_missing):
        dtype = np.promote_types(plain, np.float32 if plain.kind in "fc" else float)

    def read(block: Block) -> Any:
        values = np.asarray(variable.stored[block]).view(plain)
        missing = np.zeros(values.shape if rules else (), bool)
        for rule in rules:
            missing |= rule.compare(values, rule.value)
        has_missing = bool(missing.any())
        if has_missing and not request.allow_missing:
            raise _refusal(variable.name, values, missing, block, rules)
        values = values.astype(dtype, copy=packed or has_missing)
        if has_missing:
            values[missing] = np.nan
        if packed:
            values *= 1 if scale is None else np.asarray(scale).item()
            values += 0 if offset is None else np.asarray(offset).item()
        return values

    return Lazy(variable.stored.shape, dtype, read)
