"""Scaled PCA of sparse single-cell counts that stay in their .h5ad file.

The counts are simulated, for six types of cell. The plot is saved to the file given as an argument.
"""

import sys
import tempfile
from pathlib import Path

import anndata
import numpy as np
import scipy.sparse
from matplotlib.figure import Figure

import lowspan

rng = np.random.default_rng(0)
types = rng.integers(6, size=6000)
rates = np.exp(rng.normal(-2.5, 1.2, 1500) + rng.normal(0, 0.35, (6, 1500)))
counts = scipy.sparse.csr_matrix(rng.poisson(rates[types]), dtype=np.float32).log1p()

with tempfile.TemporaryDirectory() as folder:
    anndata.AnnData(counts).write_h5ad(Path(folder) / "cells.h5ad")
    cells = anndata.read_h5ad(Path(folder) / "cells.h5ad", backed="r")
    p = lowspan.pca(cells.X, rank=10, scale=True)
    cells.file.close()

print(f"10 components explain {p.explained_variance_ratio.sum():.5f} of the variance")

figure = Figure(figsize=(9, 3.4), layout="constrained")
scree, scores = figure.subplots(1, 2)
scree.bar(np.arange(1, 11), 100 * p.explained_variance_ratio)
scree.set(xlabel="Component", ylabel="Share of the variance (%)")
scores.scatter(*p.scores[:, :2].T, c=types, s=3, cmap="Dark2")
scores.set(xlabel="Component 1", ylabel="Component 2", title="Cells, coloured by type")
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "cells.png", dpi=100)
