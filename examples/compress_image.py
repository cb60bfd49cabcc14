"""Compresses each color of a picture to the smallest rank that meets a tolerance."""

import argparse

import numpy as np
from PIL import Image, ImageOps

import lowspan

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("picture")
parser.add_argument("output", help="where to save what the factors give back")
parser.add_argument("--rtol", type=float, default=0.05)
arguments = parser.parse_args()

with Image.open(arguments.picture) as image:
    pixels = np.asarray(ImageOps.exif_transpose(image).convert("RGB"), np.float32)

colors = [lowspan.svd(pixels[..., color], rtol=arguments.rtol) for color in range(3)]

restored = np.dstack([(U * s) @ Vh for U, s, Vh in colors])
Image.fromarray(restored.round().clip(0, 255).astype(np.uint8)).save(arguments.output)
stored = sum(factor.size for color in colors for factor in color)
print(f"ranks {[color.rank for color in colors]}: {stored / pixels.size:.1%} as many numbers")
print(f"relative error: {np.linalg.norm(pixels - restored) / np.linalg.norm(pixels):.5f}")
