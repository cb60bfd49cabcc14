"""The command that turns the difference of two checkpoints into a LoRA adapter."""

import json
import signal
import sys
import threading
import time
from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any, cast

from lowspan._cli.team import Team
from lowspan._files.limits import shown
from lowspan._options import Options

if TYPE_CHECKING:
    from lowspan._lora.extract import Extraction

_OPTIONS = ("variance", "rtol", "rank", "max_rank", "seed", "threads", "device")
_CAUSES = {"max_rank": "--max-rank was reached first", "rounding_floor": "it is below rounding"}


@contextmanager
def _unwinding_on_termination() -> Iterator[None]:
    """A scheduler or a lost terminal would end the process and leave gigabytes of a partial file.

    A signal that is already handled, or is ignored as under nohup, stays so.
    """
    is_main = threading.current_thread() is threading.main_thread()
    numbers = [getattr(signal, name) for name in ("SIGTERM", "SIGHUP") if hasattr(signal, name)]
    fatal = [number for number in numbers if is_main and signal.getsignal(number) == signal.SIG_DFL]
    for number in fatal:
        signal.signal(number, lambda received, _: sys.exit(128 + received))
    try:
        yield
    finally:
        for number in fatal:
            signal.signal(number, signal.SIG_DFL)


def _summary(found: "Extraction", seconds: float) -> dict[str, Any]:
    return {
        "layers": [
            {"name": layer.module, "shape": layer.base.shape, **report}
            for layer, report in found.reports.items()
        ],
        "left_out": [{"name": key, "reason": why} for key, why in found.plan.left_out.items()],
        "unchanged": found.plan.unchanged,
        "model_class": found.plan.layout.model_class or None,
        "bytes": found.size,
        "converged": all(report["converged"] for report in found.reports.values()),
        "seconds": seconds,
    }


def _print_layers(layers: list[dict[str, Any]]) -> None:
    rows = [["layer", "shape", "rank", "error", "relative", ""]]
    for layer in layers:
        errors = [f"{layer[name]:.4g}" for name in ("error", "rel_error")]
        missed = "" if layer["converged"] else f"missed: {layer['status']}"
        rows.append([layer["name"], shown(layer["shape"]), str(layer["rank"]), *errors, missed])
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    for row in rows:
        print("  ".join(map(str.ljust, row, widths)).rstrip())


def _print_summary(summary: dict[str, Any], arguments: Namespace) -> None:
    _print_layers(summary["layers"])
    names_by_reason = defaultdict(list)
    for tensor in summary["left_out"]:
        names_by_reason[tensor["reason"]].append(tensor["name"])
    for reason, names in names_by_reason.items():
        print(f"\nleft out ({reason}):", *names, sep="\n  ")
    model = f", for {summary['model_class']}" if summary["model_class"] else ""
    counts = f"{len(summary['layers'])} adapted, {len(summary['left_out'])} left out"
    print(f"\ntensors {counts}, {summary['unchanged']} unchanged")
    print(f"adapter {arguments.output}, {summary['bytes'] / 1e6:.4g} MB{model}")
    print(f"time    {summary['seconds']:.3g} s")


def run_lora(arguments: Namespace, team: Team) -> int:
    if find_spec("safetensors") is None:
        raise ImportError("reading checkpoints needs safetensors: pip install 'lowspan[lora]'")
    from lowspan._lora.extract import extract

    options = cast(Options, {name: getattr(arguments, name) for name in _OPTIONS})
    progress = sys.stderr.isatty() if arguments.progress is None else arguments.progress
    start = time.perf_counter()
    with _unwinding_on_termination():
        paths = arguments.base, arguments.tuned, arguments.output
        found = extract(*paths, options, team.note, progress)
    summary = _summary(found, time.perf_counter() - start)
    if arguments.json:
        print(json.dumps(summary))
    else:
        _print_summary(summary, arguments)
    sys.stdout.flush()
    statuses = [layer["status"] for layer in summary["layers"]]
    for status, cause in _CAUSES.items():
        if count := statuses.count(status):
            team.note(f"the tolerance is not met in {count} of {len(statuses)} layers: {cause}")
    return 0 if summary["converged"] else 1
