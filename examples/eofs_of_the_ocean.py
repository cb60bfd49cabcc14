"""The patterns of the seasons in sea surface temperature, with the land masked out.

The temperatures are the COADS climatology, from Debian's ferret-datasets. The maps are saved to the
file given as an argument.
"""

import sys

import netCDF4
import numpy as np
from matplotlib.figure import Figure

import lowspan

with netCDF4.Dataset("/usr/share/ferret-vis/data/coads_climatology.cdf") as file:
    # A masked array, indexed by month, latitude and longitude.
    temperatures = file["SST"][:]
    latitudes, longitudes = file["COADSY"][:], file["COADSX"][:]

anomalies = temperatures - temperatures.mean(axis=0)
snapshots = anomalies.reshape(12, -1).T
areas = np.repeat(np.cos(np.radians(latitudes)), len(longitudes))

# This warns of the points that it leaves out: land, and sea that was not observed every month.
p = lowspan.pod(snapshots, rank=2, weights=areas, missing="drop")
shares = p.s**2 / (np.sum(p.s**2) + p.error**2)
kept = np.asarray(p.kept)
print(f"{kept.sum()} points; the modes explain {shares[0]:.4f} and {shares[1]:.4f}")

figure = Figure(figsize=(10, 2.8), layout="constrained")
for k, axes in enumerate(figure.subplots(1, 2)):
    # In degrees, at the month in which the mode is strongest.
    strongest = max(p.coefficients[k], key=abs)
    mode = np.where(kept, p.modes[:, k] * strongest, np.nan)
    limit = np.nanpercentile(np.abs(mode), 99)
    mesh = axes.pcolormesh(
        longitudes,
        latitudes,
        mode.reshape(anomalies.shape[1:]),
        cmap="RdBu_r",
        vmin=-limit,
        vmax=limit,
    )
    axes.set(title=f"EOF {k + 1}: {shares[k]:.1%} of the variance", facecolor="0.75")
    figure.colorbar(mesh, label="°C")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "eofs.png", dpi=100)
