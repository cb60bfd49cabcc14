"""The command's arguments."""

import argparse
from pathlib import Path

import lowspan

FACTORIZATIONS = {
    "qb": "find an orthonormal Q and a B with QB close to A",
    "svd": "find the truncated SVD of the smallest rank that meets the tolerance",
    "pca": "find the principal components of the rows, which are centred implicitly",
}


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
    add("--missing", choices=["raise", "drop"], help="drop leaves out the columns that have gaps")
    if is_pca:
        add("--scale", action="store_true", help="give each column a variance of 1")


def _add_hardware(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument_group("hardware").add_argument
    add("--threads", type=int, metavar="N", help="default: the OpenMP setting")
    add("--device", metavar="NAME", help="cpu (default), cuda[:i] or opencl[:i]")
    add("--schedule", choices=["auto", "sequential", "overlapped"], help="default: auto")
    add("--device-panels", "--device_panels", action="store_true", help="use cuSOLVER for panels")
    add("--timeline", type=Path, metavar="OUT.json", help="write a trace that Perfetto opens")
    add("--mpi", action="store_true", help="share the rows among the processes of mpirun")


def _add_factorization(parser: argparse.ArgumentParser, is_pca: bool) -> None:
    _add_input(parser, is_pca)

    target = parser.add_argument_group("target (a tolerance or a rank is required)").add_argument
    target("--rtol", type=float, metavar="X", help="stop at an error of X times the norm of A")
    target("--atol", type=float, metavar="X", help="stop at an error of X")
    target("--variance", type=float, metavar="F", help="keep this share of the squared norm")
    target("--rank", type=int, metavar="K", help="use this rank")
    target("--max-rank", "--max_rank", type=int, metavar="K", help="cap the rank")
    target(
        "--residual-tol",
        "--residual_tol",
        type=float,
        metavar="X",
        help="for svd and pca: make each pair of vectors this accurate",
    )
    target("--norm", choices=["fro", "spectral"], help="the norm of the error (default: fro)")

    output = parser.add_argument_group("output").add_argument
    written = "write the factors (.npz or .mat)" + ", or the scores (.csv or .tsv)" * is_pca
    drawn = "a scree plot and the first two scores" if is_pca else "the error against the rank"
    output("-o", "--output", type=Path, metavar="OUT.npz", help=written)
    output("--json", action="store_true", help="print the report as one JSON object")
    output("--plot", type=Path, metavar="OUT.png", help=f"draw {drawn}")
    output("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")

    method = parser.add_argument_group("method").add_argument
    method("--sampling", choices=["auto", "gaussian", "krylov"], help="default: auto")
    method("--power-iters", "--power_iters", type=int, metavar="N", help="per Gaussian block")
    method("--block-size", "--block_size", type=int, metavar="B", help="the panel width")
    method("--seed", type=int, metavar="N", help="default: 0")
    method(
        "--overwrite", action="store_true", help="reuse the loaded matrix's memory, never the file"
    )
    _add_hardware(parser)


def _add_lora(parser: argparse.ArgumentParser) -> None:
    checkpoint = "a .safetensors file, or a folder of them"
    add = parser.add_argument
    add("base", type=Path, metavar="BASE", help=f"the model before tuning: {checkpoint}")
    add("tuned", type=Path, metavar="TUNED", help="the model after tuning")
    add("-o", "--output", type=Path, required=True, metavar="FOLDER", help="the adapter to write")
    target = parser.add_mutually_exclusive_group(required=True).add_argument
    target("--variance", type=float, metavar="F", help="keep this share of each layer's change")
    target("--rtol", type=float, metavar="X", help="leave this relative error in each change")
    target("--rank", type=int, metavar="K", help="use this rank for every layer")
    add("--max-rank", "--max_rank", type=int, metavar="K", help="cap each layer's rank")
    add("--json", action="store_true", help="print the report as one JSON object")
    add("--progress", action=argparse.BooleanOptionalAction, help="default: on a terminal")
    add("--seed", type=int, metavar="N", help="default: 0")
    add("--threads", type=int, metavar="N", help="default: the OpenMP setting")
    add("--device", metavar="NAME", help="cpu (default), cuda[:i] or opencl[:i]")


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
    purpose = "test each device against a float64 oracle, and time it beside the CPU"
    check = commands.add_parser("check", help=purpose, description=purpose)
    check.add_argument("--device", metavar="NAME", help="test this device alone")
    return parser
