"""The paper's hybrid experiments on the first GPU, or on the one in LOWSPAN_BENCH_DEVICE."""

import json
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

import lowspan
from harness import FIGURES, new_figure, print_table, race, save_figure
from lowspan import _core
from matrices import synthetic
from paper import BLOCK_SIZES, draw_heat_map, full_runs, random_square

Span = dict[str, Any]


def resident(size: int, device: str) -> Any:
    """On CUDA the matrix starts and the result stays on the device, as in the paper."""
    if not device.startswith("cuda"):
        return random_square(size)
    import torch

    return torch.from_numpy(random_square(size)).to(device)


def heat_maps(device: str, sizes: tuple[int, ...]) -> None:
    maps = {
        "CPU": [full_runs(random_square(size)) for size in sizes],
        **{
            title: [full_runs(resident(size, device), device=device, schedule=s) for size in sizes]
            for title, s in (("One queue", "sequential"), ("Two queues", "overlapped"))
        },
    }
    figure, panels = new_figure(3, 13, 1.4 + 0.5 * len(sizes))
    for axes, (title, seconds) in zip(panels, maps.items(), strict=True):
        draw_heat_map(axes, np.array(seconds), sizes, f"{title}: seconds")
    save_figure(figure, "hybrid")
    largest = {title: seconds[-1] for title, seconds in maps.items()}
    print_table(
        [f"Full run, {sizes[-1]}²", *(f"b = {b}" for b in BLOCK_SIZES)],
        [[title, *seconds] for title, seconds in largest.items()],
    )


def fixed_ranks(device: str, size: int) -> None:
    """Beside the finder of the paper's Figure 1 on cuBLAS and cuSOLVER, which torch calls."""
    import torch

    a = resident(size, device)
    if a.is_cuda:
        torch.backends.cuda.preferred_linalg_library("cusolver")

    def figure_1(rank: int) -> None:
        omega = torch.randn(size, rank, device=a.device)
        torch.ormqr(*torch.geqrf(a @ omega), a, transpose=True)[:rank].sum().item()

    ours = partial(lowspan.qb, a, sampling="gaussian", block_size=128, device=device)
    rows = []
    for rank in (2**power for power in range(7, size.bit_length())):
        entries: dict[str, Callable[[], object]] = {
            "CPU panels": partial(ours, rank=rank),
            "cuSOLVER panels": partial(ours, rank=rank, device_panels=True),
            "Figure 1 on cuSOLVER": partial(figure_1, rank),
        }
        rows.append([rank, *race(entries).values()])
    print_table([f"Seconds, {size}², by rank", *entries], rows)


def default_runs(device: str, size: int) -> None:
    """Default options, with which two queues interleave two Krylov sequences."""
    rows = []
    for shape, spectrum, rtol in (((size, size), "1/i", 0.06), ((2 * size, size), "1/√i", 0.55)):
        a = synthetic(*shape, spectrum).astype(np.float32)
        run = partial(lowspan.qb, a, rtol=rtol, device=device)
        entries = {s: partial(run, schedule=s) for s in ("sequential", "overlapped")}
        ranks = [call().rank for call in entries.values()]
        rows.append([f"{shape[0]}×{shape[1]}, {spectrum}", *ranks, *race(entries).values()])
    print_table(["Default `qb`", "Rank, one queue", "Two", "Seconds, one queue", "Two"], rows)


def overlap(first: Span, second: Span) -> float:
    end = min(first["ts"] + first["dur"], second["ts"] + second["dur"])
    return float(max(0, end - max(first["ts"], second["ts"])))


def timeline(device: str, size: int) -> None:
    path = FIGURES.parents[1] / "build" / "timeline.json"
    path.parent.mkdir(exist_ok=True)
    a = resident(size, device)
    for _ in range(2):  # the first may compile
        lowspan.qb(a, rank=size // 4, device=device, timeline=path)
    events = json.loads(path.read_text())["traceEvents"]
    tracks = {event["tid"]: event["args"]["name"] for event in events if event["ph"] == "M"}
    spans = [event for event in events if event["ph"] == "X"]
    panels, main_work = ([span for span in spans if span["tid"] == tid] for tid in (1, 2))
    hidden = sum(overlap(panel, work) for panel in panels for work in main_work)
    share = hidden / sum(panel["dur"] for panel in panels)
    print(f"\n{share:.0%} of the panels' time overlaps the main queue; see build/timeline.json")

    figure, (axes,) = new_figure(1, 11, 2.4)
    for colour, name in enumerate(dict.fromkeys(span["name"] for span in spans)):
        mine = [span for span in spans if span["name"] == name]
        starts, lengths = ([span[key] / 1e3 for span in mine] for key in ("ts", "dur"))
        axes.barh(
            [span["tid"] for span in mine], lengths, left=starts, color=f"C{colour}", label=name
        )
    axes.set_yticks(list(tracks), tracks.values())
    axes.set(xlabel="milliseconds", ylim=(3.6, 0.4))
    figure.legend(loc="outside upper center", ncols=5)
    save_figure(figure, "timeline")


def main() -> None:
    device = os.environ.get("LOWSPAN_BENCH_DEVICE") or next(iter(lowspan.devices()[1:]), None)
    if device is None:
        print("There is no CUDA or OpenCL device.")
        return
    name = _core.describe_device(device)
    print(f"\n{device} is {name}")
    if "simulated" in name:
        print("A simulator's times mean nothing.")
        return
    emulated = name.startswith(("pthread", "cpu-"))  # PoCL
    sizes = (256, 512, 1024) if emulated else (1024, 2048, 4096, 8192, 16384)
    # Each block size may compile kernels of its own.
    for b in BLOCK_SIZES:
        lowspan.qb(random_square(1024), rank=1024, sampling="gaussian", block_size=b, device=device)
    heat_maps(device, sizes)
    if device.startswith("cuda"):
        fixed_ranks(device, sizes[-1])
    default_runs(device, sizes[2])
    timeline(device, sizes[2])
