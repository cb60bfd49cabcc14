"""The smallest subspace that captures a matrix to a tolerance, with an error that is true."""

from lowspan._core import version as __version__
from lowspan._factorize import eigh, qb, range_finder, svd
from lowspan._progress import Progress
from lowspan._qb import QB
from lowspan._results import SVD, Eigh, Report, ToleranceWarning

__all__ = [
    "QB",
    "SVD",
    "Eigh",
    "Progress",
    "Report",
    "ToleranceWarning",
    "__version__",
    "eigh",
    "qb",
    "range_finder",
    "svd",
]
