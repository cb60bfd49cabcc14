"""The frames and series of pandas, whose columns each have a type of their own."""

import numbers
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from lowspan._arrays import is_instance


def is_frame(x: object) -> bool:
    return is_instance(x, "pandas", "DataFrame", "Series")


def is_sparse_frame(x: Any) -> bool:
    """Whether every column is sparse, and leaves out zeros."""
    if not is_frame(x) or x.ndim != 2 or x.shape[1] == 0:
        return False
    sparse = sys.modules["pandas"].SparseDtype
    return all(
        isinstance(dtype, sparse)
        and dtype.subtype.kind in "biufc"
        and isinstance(dtype.fill_value, numbers.Number | np.bool_)
        and not dtype.fill_value
        for dtype in set(x.dtypes)
    )


def _from_objects(column: Any, name: str) -> NDArray[Any]:
    values, gaps = np.array(column, object), column.isna().to_numpy()
    kinds = set(map(type, values[~gaps]))
    if not all(issubclass(kind, numbers.Number | np.bool_) for kind in kinds):
        first = next(v for v in values[~gaps] if not isinstance(v, numbers.Number | np.bool_))
        raise TypeError(
            f"the column {column.name!r} of {name} holds {first!r}, which is no number; drop that "
            "column, or encode it with pandas.get_dummies"
        )
    values[gaps] = np.nan
    is_complex = any(issubclass(kind, complex | np.complexfloating) for kind in kinds)
    return values.astype(complex if is_complex else float)


def _numbers(column: Any, name: str) -> NDArray[Any]:
    """A missing value becomes NaN."""
    plain = getattr(column.dtype, "numpy_dtype", getattr(column.dtype, "subtype", column.dtype))
    if not isinstance(plain, np.dtype) or plain.kind not in "biufc":
        return _from_objects(column, name)
    if isinstance(column.dtype, np.dtype) or not column.hasnans:
        return np.asarray(column, plain)
    return np.asarray(column.to_numpy(plain if plain.kind in "fc" else float, na_value=np.nan))


def frame_entries(frame: Any, name: str) -> NDArray[Any]:
    """The entries in the one type that holds every column's."""
    if frame.ndim == 1:
        return _numbers(frame, name)
    dtypes = set(frame.dtypes)
    if len(dtypes) <= 1 and all(isinstance(d, np.dtype) and d.kind in "biufc" for d in dtypes):
        return np.asarray(frame, *dtypes or [float])
    return np.array([_numbers(column, name) for _, column in frame.items()]).T
