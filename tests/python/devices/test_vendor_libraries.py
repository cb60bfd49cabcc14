"""The back ends against NVIDIA's real libraries and the vendors' headers, which need no GPU."""

import re
import shutil
import struct
import subprocess
import sysconfig
from pathlib import Path

import pytest

from lowspan import _core
from paths import ROOT

WHEELS = Path(sysconfig.get_path("purelib"), "nvidia")
TOOLKIT = Path(shutil.which("nvcc") or "/usr/local/cuda/bin/nvcc").resolve().parents[1]
KERNELS = re.findall(r"^KERNEL\((\w+)\)", (ROOT / "src/backend/device/kernels.h").read_text(), re.M)
WHEELS_OF_12 = ("cuda_runtime", "cuda_nvcc", "cublas", "cusolver", "cusparse", "cuda_nvrtc")
HEADERS = {
    12: [WHEELS / name / "include" for name in WHEELS_OF_12],
    13: [TOOLKIT / "include"],
}
pytestmark = pytest.mark.slow


def compiles(name, folders):
    includes = [f"-isystem{folder}" for folder in folders]
    source = ROOT / "tests/cpp/declarations" / name
    subprocess.run(
        ["g++", "-std=c++20", "-fsyntax-only", f"-I{ROOT}/src", *includes, source], check=True
    )


@pytest.mark.parametrize("major", [12, 13])
def test_every_symbol_resolves_in_the_libraries_of_the_wheels(major):
    lines = _core.cuda_versions(major)
    expected = [f"cuBLAS {major}.", f"cuSOLVER {major - 1}.", f"NVRTC {major}."]
    for line, start in zip(lines, expected, strict=True):
        assert line.startswith(start)
        assert f" from {WHEELS}" in line


def test_every_symbol_of_the_driver_resolves_in_the_stub_of_the_toolkit():
    stub = TOOLKIT / "lib64/stubs/libcuda.so"
    if not stub.exists():
        pytest.skip("there is no CUDA toolkit")
    names = re.findall(r"\bX\((cu[A-Z]\w+),", (ROOT / "src/backend/cuda/api.hpp").read_text())
    listed = subprocess.run(["nm", "-D", stub], capture_output=True, text=True, check=True).stdout
    assert len(names) > 30
    assert set(names) <= set(listed.split())


@pytest.mark.parametrize(("major", "oldest"), [(12, 70), (13, 75)])
def test_nvrtc_compiles_the_kernels_for_every_architecture(major, oldest):
    architectures = [x for x in _core.cuda_architectures(major) if x >= 70]
    assert architectures[0] == oldest
    for architecture in architectures:
        image = _core.compile_cuda_kernels(major, architecture)
        assert image.startswith(b"\x7fELF")
        assert struct.unpack_from("<H", image, 18) == (190,)  # EM_CUDA
        for name in KERNELS:
            assert all(f".text.{name}_{bits}\0".encode() in image for bits in (32, 64))


@pytest.mark.parametrize("major", [12, 13])
def test_a_device_that_is_newer_than_nvrtc_gets_ptx(major):
    newest = _core.cuda_architectures(major)[-1]
    assert f".target sm_{newest}".encode() in _core.compile_cuda_kernels(major, 990)


@pytest.mark.parametrize("major", [12, 13])
def test_the_declarations_are_those_of_nvidias_headers(major):
    if not (HEADERS[major][0] / "cuda.h").exists():
        pytest.skip(f"the headers of CUDA {major} are absent")
    compiles("cuda.cpp", HEADERS[major])


def test_the_declarations_are_those_of_the_headers_of_opencl_and_clblast():
    compiles("opencl.cpp", [])


def test_no_source_includes_a_header_of_a_vendor():
    vendors = re.compile(r"#include <(cu[db]|cusolver|nvrtc|nvtx|CL/|clblast)")
    for folder in ("src", "include", "python/bindings"):
        for path in (ROOT / folder).rglob("*.*"):
            assert not vendors.search(path.read_text()), path
