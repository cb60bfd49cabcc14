"""The smallest subspace that captures a matrix to a tolerance, with an error that is true."""

import importlib as _importlib
import types as _types

from lowspan._core import devices, release_device_memory
from lowspan._core import version as __version__
from lowspan._factorize import eigh, pca, pod, qb, range_finder, svd
from lowspan._incremental import Incremental
from lowspan._progress import Progress
from lowspan._qb import QB
from lowspan._results import PCA, POD, SVD, Eigh, Report, ToleranceWarning

__all__ = [
    "PCA",
    "POD",
    "QB",
    "SVD",
    "Eigh",
    "Incremental",
    "Progress",
    "Report",
    "ToleranceWarning",
    "__version__",
    "devices",
    "eigh",
    "pca",
    "pod",
    "qb",
    "range_finder",
    "release_device_memory",
    "svd",
]


def __getattr__(name: str) -> _types.ModuleType:
    """The subpackages load on first use, since they need Dask, torch and scikit-learn."""
    if name in ("dask", "optim", "sklearn"):
        return _importlib.import_module(f"lowspan.{name}")
    raise AttributeError(f"module 'lowspan' has no attribute {name!r}")
