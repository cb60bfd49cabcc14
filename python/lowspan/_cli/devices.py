"""`lowspan devices`: what can run here, and why the rest cannot."""

import sys

from lowspan import _core
from lowspan._gpu import obstacle


def obstacles() -> list[str]:
    return [reason for name in _core.candidate_devices() if (reason := obstacle(name))]


def run_devices() -> int:
    for name in _core.devices():
        print(f"{name:9} {_core.describe_device(name)}")
    for reason in obstacles():
        print(f"lowspan: {reason}", file=sys.stderr)
    return 0
