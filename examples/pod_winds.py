"""The dominant patterns in eleven years of monthly winds, with each point weighted by its area.

The winds come from Debian's ferret-datasets, or from the NetCDF file given as an argument.
"""

import sys

import numpy as np
from scipy.io import netcdf_file

import lowspan

WINDS = "/usr/share/ferret-vis/data/monthly_navy_winds.cdf"

with netcdf_file(sys.argv[1] if len(sys.argv) > 1 else WINDS, mmap=False) as file:
    # Indexed by direction, month, latitude and longitude.
    winds = np.array([file.variables[name][:] for name in ("UWND", "VWND")], np.float64)
    latitudes = np.radians(file.variables["FNOCY"][:])

snapshots = winds.transpose(0, 2, 3, 1).reshape(-1, winds.shape[1])
areas = np.broadcast_to(np.cos(latitudes)[:, None], winds[:, 0].shape).ravel()

p = lowspan.pod(snapshots, rtol=0.3, weights=areas)

residual = snapshots - p.modes @ p.coefficients
checked = np.sqrt((areas @ residual**2).sum() / (areas @ snapshots**2).sum())
print(f"{p.rank} modes for {snapshots.shape[1]} snapshots of {len(snapshots)} values")
print(f"relative error: reported {p.rel_error:.5f}, checked {checked:.5f}")
