"""The entries of whatever holds a matrix, with the mask that any layer of wrapping puts on them."""

from array import array
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from lowspan._arrays import any_array, is_instance, is_tensor
from lowspan._frames import frame_entries, is_frame

_PLAIN = {bool, int, float, complex}


def is_netcdf_variable(x: Any) -> bool:
    """The netCDF4 library masks and unpacks each slice itself."""
    return type(x).__module__.startswith("netCDF4") and hasattr(x, "set_auto_mask")


def fill_values(x: Any) -> list[Any]:
    """The values that mark a missing entry, where the holder's attributes still name them."""
    if is_netcdf_variable(x) or is_frame(x):
        return []
    attributes = getattr(x, "attrs", None) or getattr(x, "_attributes", None)
    if not isinstance(attributes, Mapping):
        return []
    given = (np.ravel(attributes[n]) for n in ("_FillValue", "missing_value") if n in attributes)
    return [value for values in given if values.dtype.kind in "iuf" for value in values]


def _with_mask(entries: Any, mask: Any) -> Any:
    if not np.any(mask):
        return entries
    return np.ma.masked_array(entries, np.broadcast_to(mask, np.shape(entries)))


def without_fills(entries: Any, fills: list[Any]) -> Any:
    """Masks the entries that equal one of `fills`, once that is rounded to their type."""
    if not isinstance(entries, np.ndarray) or entries.dtype.kind not in "iuf":
        return entries
    for fill in fills:
        with np.errstate(over="ignore"):
            value = entries.dtype.type(fill) if entries.dtype.kind == "f" else fill
        entries = _with_mask(entries, np.ma.getdata(entries) == value)
    return entries


def _from_sequence(items: Any, name: str) -> Any:
    if set(map(type, items)) <= _PLAIN:
        return any_array(items, name)
    parts = [entries_of(item, name) for item in items]
    data = [np.ma.getdata(part) if np.ma.isMaskedArray(part) else part for part in parts]
    entries = any_array(data, name)
    if not any(map(np.ma.is_masked, parts)):
        return entries
    return np.ma.masked_array(entries, [np.ma.getmaskarray(part) for part in parts])


def _unwrapped(x: Any, name: str) -> Any:
    """One layer less, or x itself."""
    if is_instance(x, "torch.masked", "MaskedTensor"):
        data = x.get_data().detach().cpu()
        return _with_mask(data.numpy(), ~x.get_mask().cpu().numpy())
    if is_tensor(x) or np.ma.isMaskedArray(x) or isinstance(x, np.generic):
        return x
    if is_frame(x):
        return frame_entries(x, name)
    if isinstance(x, Sequence) and not isinstance(x, str | bytes | bytearray | memoryview | array):
        return _from_sequence(x, name)
    if is_instance(x, "xarray", "DataArray", "Variable"):
        return x.data
    if is_instance(x, "dask.array", "Array"):
        return x.compute()
    if is_instance(x, "pint", "Quantity"):
        return x.magnitude
    if is_netcdf_variable(x) or is_instance(x, "scipy.io", "netcdf_variable"):
        return x[...]
    if isinstance(mask := getattr(x, "mask", None), np.ndarray) and mask.dtype == bool:
        return _with_mask(np.asarray(getattr(x, "unmasked", x)), mask)
    if isinstance(x, np.ndarray) or hasattr(x, "__cuda_array_interface__"):
        return x
    return any_array(x, name) if hasattr(x, "__array__") else x


def entries_of(x: Any, name: str = "A") -> Any:
    """An array, a masked array or a tensor. What is no holder of entries is returned as it is."""
    if type(x) is np.ndarray:
        return x
    inner = _unwrapped(x, name)
    return x if inner is x else without_fills(entries_of(inner, name), fill_values(x))


def gaps_as_nan(entries: Any, dtype: np.dtype[Any]) -> Any:
    return entries.astype(dtype).filled(np.nan) if np.ma.is_masked(entries) else entries
