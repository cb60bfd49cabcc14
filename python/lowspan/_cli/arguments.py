"""The command's arguments."""

import argparse
from collections.abc import Callable
from pathlib import Path

import lowspan
from lowspan import _core

FACTORIZATIONS = {
    "qb": "find an orthonormal Q and a B with QB close to A",
    "svd": "find the truncated SVD of the smallest rank that meets the tolerance",
    "pca": "find the principal components of the rows, which are centred implicitly",
}
_THREADS = "default: OMP_NUM_THREADS, or the processors that the affinity and quota allow"
_DEVICE = "cpu (default), cuda[:i] or opencl[:i]"


def _keyword(add: Callable[..., object], name: str, text: str, metavar: str | None = None) -> None:
    """Adds the flag of one of the library's keywords, spelt with hyphens and with underscores."""
    kind, choices, _ = _core.keywords[name]
    flags = dict.fromkeys([f"--{name.replace('_', '-')}", f"--{name}"])
    if kind == "flag":
        add(*flags, action="store_true", default=None, help=text)
    else:
        parse = {"real": float, "choice": str, "text": str}.get(kind, int)
        add(*flags, type=parse, choices=choices or None, metavar=metavar, help=text)


def _add_input(parser: argparse.ArgumentParser, is_pca: bool) -> None:
    formats = (
        ".npy, .npz, .mtx, .csv, .tsv, .txt, .xlsx, .parquet, .mat, HDF5, NetCDF, .safetensors or "
        "a picture"
    )
    parser.add_argument("file", type=Path, metavar="FILE", help=formats)
    add = parser.add_argument_group("input").add_argument
    add("--key", action="append", metavar="NAME", help="the array or sheet; several are joined")
    add("--flatten", action="store_true", help="make a row of each slice along the first axis")
    add("--header", action=argparse.BooleanOptionalAction, help="whether a table has a header")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a table's decimal mark: . or ,")
    add("--skip-column", action="append", metavar="C", help="of a table, by name or number from 1")
    add("--keep-column", action="append", metavar="C", help="one that would be taken for an index")
    add("--transpose", action="store_true", help="swap the rows and the columns")
    _keyword(add, "missing", "drop leaves out the columns that have gaps")
    if is_pca:
        _keyword(add, "scale", "give each column a variance of 1")


def _add_hardware(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("hardware").add_argument
    _keyword(add, "threads", _THREADS, "N")
    _keyword(add, "device", _DEVICE, "NAME")
    _keyword(add, "schedule", "default: auto")
    _keyword(add, "device_panels", "use cuSOLVER for panels")
    add("--timeline", type=Path, metavar="OUT.json", help="write a trace that Perfetto opens")
    add("--mpi", action="store_true", help="share the rows among the processes of mpirun")


def _add_factorization(parser: argparse.ArgumentParser, is_pca: bool) -> None:
    _add_input(parser, is_pca)

    target = parser.add_argument_group("target (a tolerance or a rank is required)").add_argument
    _keyword(target, "rtol", "stop at an error of X times the norm of A", "X")
    _keyword(target, "atol", "stop at an error of X", "X")
    _keyword(target, "variance", "keep this share of the squared norm", "F")
    _keyword(target, "rank", "use this rank", "K")
    _keyword(target, "max_rank", "cap the rank", "K")
    _keyword(
        target, "residual_tol", "for svd and pca: make each pair of vectors this accurate", "X"
    )
    _keyword(target, "norm", "the norm of the error (default: fro)")

    output = parser.add_argument_group("output").add_argument
    written = "write the factors (.npz or .mat)" + ", or the scores (.csv or .tsv)" * is_pca
    drawn = "a scree plot and the first two scores" if is_pca else "the error against the rank"
    output("-o", "--output", type=Path, metavar="OUT.npz", help=written)
    output("--json", action="store_true", help="print the report as one JSON object")
    output("--plot", type=Path, metavar="OUT.png", help=f"draw {drawn}")
    output("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")

    method = parser.add_argument_group("method").add_argument
    _keyword(method, "sampling", "default: auto")
    _keyword(method, "power_iters", "per Gaussian block", "N")
    _keyword(method, "block_size", "the panel width", "B")
    _keyword(method, "seed", "default: 0", "N")
    _keyword(method, "overwrite", "reuse the loaded matrix's memory, never the file")
    _add_hardware(parser)


def _add_lora(parser: argparse.ArgumentParser) -> None:
    checkpoint = "a .safetensors file, or a folder of them"
    add = parser.add_argument
    add("base", type=Path, metavar="BASE", help=f"the model before tuning: {checkpoint}")
    add("tuned", type=Path, metavar="TUNED", help="the model after tuning")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="the adapter to write")
    target = parser.add_mutually_exclusive_group(required=True).add_argument
    _keyword(target, "variance", "keep this share of each layer's change", "F")
    _keyword(target, "rtol", "leave this relative error in each change", "X")
    _keyword(target, "rank", "use this rank for every layer", "K")
    _keyword(add, "max_rank", "cap each layer's rank", "K")
    add("--json", action="store_true", help="print the report as one JSON object")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    _keyword(add, "seed", "default: 0", "N")
    _keyword(add, "threads", _THREADS, "N")
    _keyword(add, "device", _DEVICE, "NAME")


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="lowspan",
        description="Finds the smallest subspace that captures a matrix to a tolerance.",
        epilog="Exit status: 0 done, 1 tolerance not met or check failed, 2 bad call or input.",
    )
    parser.add_argument("--version", action="version", version=f"lowspan {lowspan.__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")
    for name, purpose in FACTORIZATIONS.items():
        command = commands.add_parser(name, help=purpose, description=purpose)
        _add_factorization(command, is_pca=name == "pca")
    purpose = "turn the difference of two checkpoints into a LoRA adapter that PEFT loads"
    _add_lora(commands.add_parser("lora", help=purpose, description=purpose))
    commands.add_parser("demo", help="factor a sample matrix and check the reported error")
    commands.add_parser("devices", help="list the devices that can run here")
    purpose = "test each device against a float64 oracle, and time it and the CPU's threads"
    check = commands.add_parser("check", help=purpose, description=purpose)
    check.add_argument("--device", metavar="NAME", help="test this device alone")
    return parser
