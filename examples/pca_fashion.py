"""How many principal components keep 95% of the variance of Fashion-MNIST?

The images come from Debian's dataset-fashion-mnist, or from the IDX file given as an argument.
"""

import gzip
import sys

import numpy as np

import lowspan

IMAGES = "/usr/share/datasets/fashion-mnist/train-images-idx3-ubyte.gz"

with gzip.open(sys.argv[1] if len(sys.argv) > 1 else IMAGES) as file:
    x = np.frombuffer(file.read(), np.uint8, offset=16).reshape(-1, 28 * 28).astype(np.float32)

p = lowspan.pca(x, variance=0.95, scores=False)

x -= p.mean
kept = np.square(x @ p.components.T).sum(dtype=float) / np.square(x).sum(dtype=float)
print(f"{p.rank} components of {len(x)} images")
print(f"variance kept: reported {p.explained_variance_ratio.sum():.5f}, checked {kept:.5f}")
