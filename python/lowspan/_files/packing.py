"""NetCDF's conventions for packed and missing values."""

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._files.lazy import Block, Lazy
from lowspan._files.request import Refusal

_NEVER_WRITTEN = {
    "i2": -32767,
    "i4": -2147483647,
    "f4": 9.969209968386869e36,
    "f8": 9.969209968386869e36,
}


def _marks(dtype: np.dtype[Any], attribute: Callable[[str], Any], netcdf: bool) -> NDArray[Any]:
    fill = attribute("_FillValue")
    if fill is None and netcdf and attribute("_Unsigned") is None:
        fill = _NEVER_WRITTEN.get(dtype.str[1:])
    given = [np.ravel(mark) for mark in (fill, attribute("missing_value")) if mark is not None]
    marks = np.concatenate([np.empty(0), *(mark for mark in given if mark.dtype.kind in "iuf")])
    # A mark may be stated in a wider type than the entries that carry it.
    with np.errstate(over="ignore"):
        return marks.astype(dtype) if dtype.kind == "f" else marks


def unpacked(name: str, stored: Any, attribute: Callable[[str], Any], netcdf: bool) -> Lazy:
    """stored·scale_factor + add_offset. `attribute` gives None for one that is absent."""
    marks = _marks(stored.dtype, attribute, netcdf)
    scale, offset = attribute("scale_factor"), attribute("add_offset")
    packed = scale is not None or offset is not None
    unsigned = stored.dtype.kind == "i" and attribute("_Unsigned") in (b"true", "true")
    plain = np.dtype(stored.dtype.str.replace("i", "u")) if unsigned else stored.dtype
    dtype = (
        np.promote_types(plain, np.float32 if plain.kind in "fc" else float) if packed else plain
    )

    def read(block: Block) -> Any:
        values = np.asarray(stored[block])
        if len(marks) and (missing := np.isin(values, marks)).any():
            first = np.unravel_index(missing.argmax(), missing.shape)
            place = tuple(int(i + part.start) for i, part in zip(first, block, strict=True))
            raise Refusal(
                f"{name!r} has missing values, the first at {place}, marked {values[first]!s}; "
                "fill them first"
            )
        values = values.view(plain)
        if packed:
            values = values.astype(dtype)
            values *= 1 if scale is None else np.asarray(scale).item()
            values += 0 if offset is None else np.asarray(offset).item()
        return values

    return Lazy(stored.shape, dtype, read)
