"""`lowspan devices`: what can run here, and why the rest cannot."""

import sys

from lowspan import _core


def run_devices() -> int:
    names = _core.devices()
    for name in names:
        print(f"{name:9} {_core.describe_device(name)}")
    for kind in ("cuda", "opencl"):
        if f"{kind}:0" not in names:
            try:
                _core.describe_device(kind)
            except RuntimeError as reason:
                print(f"lowspan: {reason}", file=sys.stderr)
    return 0
