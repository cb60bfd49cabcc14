"""Places in the checkout."""

from pathlib import Path

SUPPORT = Path(__file__).resolve().parent
STORED = SUPPORT.parent / "stored"
ROOT = SUPPORT.parents[2]
