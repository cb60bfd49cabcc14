"""The tolerances at which `svd` is compared with its peers and with the optimal rank."""

from cases import FASHION, RELIEF, Case, synthetic
from matrices import spectrum, tolerance_at

CASES = [
    Case(source, dtype, rtol=rtol)
    for source, rtol in (
        (synthetic(4096, 4096, "1/i"), 0.047),
        (synthetic(4096, 4096, "1/√i"), 0.55),
        (synthetic(4096, 4096, "exp(−i/80)"), 0.04),
        (RELIEF, 0.03),
        (FASHION, 0.2),
        (synthetic(2048, 5461, "1/i"), tolerance_at(spectrum("1/i", 2048), 128)),
        (synthetic(256, 256, "1/i"), 0.1),
    )
    for dtype in ("float32", "float64")
]
