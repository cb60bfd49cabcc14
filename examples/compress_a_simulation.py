"""A simulation that is compressed as it runs, and checked afterwards against all its snapshots.

A dye is released from a moving source into a periodic flow, where it drifts and diffuses.
"""

from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

import lowspan

SIDE, STEPS = 64, 3000


def simulation() -> Iterator[NDArray[np.float64]]:
    """Upwind differences, in units of a cell and a step."""
    x, y = np.meshgrid(*2 * [np.linspace(0, 2 * np.pi, SIDE, endpoint=False)])
    speeds = 0.2 + 0.15 * np.sin(x), 0.2 + 0.15 * np.cos(y)
    dye = np.zeros((SIDE, SIDE))
    for step in range(STEPS):
        change = np.exp(8 * (np.cos(x - step / 70) + np.cos(y + step / 113) - 2)) - 0.01 * dye
        for axis, speed in enumerate(speeds):
            behind, ahead = np.roll(dye, 1, axis), np.roll(dye, -1, axis)
            change += speed * (behind - dye) + 0.02 * (behind - 2 * dye + ahead)
        dye = dye + change
        yield dye.ravel()


stream = lowspan.Incremental(rtol=0.01, center=True)
for snapshot in simulation():
    stream.update(snapshot)
r = stream.result()

# A real simulation could not keep its snapshots. This one is run again for the check.
snapshots = np.array(list(simulation())) - r.mean
checked = np.linalg.norm(snapshots - snapshots @ r.Vh.T @ r.Vh) / np.linalg.norm(snapshots)
print(f"{r.rank} modes for {stream.rows} snapshots of {SIDE**2} values")
print(f"relative error: at most {r.rel_error:.6f}, checked {checked:.6f}")
