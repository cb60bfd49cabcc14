import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import lowspan
import oracle
import random_cases

HERE = Path(__file__).resolve().parent
SIMULATOR = HERE.parents[1] / "build" / "release" / "simulated_cuda"
GPUS = lowspan.devices()[1:]


def on_simulator(*arguments):
    if not (SIMULATOR / "libcuda.so.1").exists():
        pytest.skip("the CUDA simulator is built by `make test-cpp`, where nvcc is found")
    environment = os.environ | {"LD_LIBRARY_PATH": str(SIMULATOR)}
    subprocess.run([sys.executable, *arguments], env=environment, cwd=HERE, check=True)


def test_device_arrays_cross_by_dlpack_and_results_stay_on_the_device():
    on_simulator("simulated_gpu.py")


def test_random_cases_keep_the_promise_on_simulated_cuda():
    on_simulator("-c", "import random_cases as r; [r.check(s, device='cuda') for s in range(15)]")


@pytest.mark.parametrize("device", GPUS)
def test_random_cases_keep_the_promise_on_each_device(device):
    for seed in range(10):
        random_cases.check(seed, device=device)


@pytest.mark.parametrize("device", ["cpu", *GPUS])
def test_the_timeline_has_each_step(device, tmp_path):
    a = oracle.decaying(100, 120, np.float32)
    options = {
        "sampling": "gaussian",
        "schedule": "overlapped",
        "block_size": 16,
        "overwrite": True,
    }
    lowspan.qb(a, rank=64, device=device, timeline=tmp_path / "run.json", **options)
    events = json.loads((tmp_path / "run.json").read_text())["traceEvents"]
    spans = [event for event in events if event["ph"] == "X"]
    assert sum(span["name"] == "factor panel" for span in spans) == 4
    assert {span["tid"] for span in spans} == {1, 2, 3}
    assert all(span["dur"] >= 0 for span in spans)


@pytest.mark.parametrize("device", ["cuda:99", "opencl:99"])
def test_an_absent_device_is_an_error_and_no_fallback(device):
    with pytest.raises(RuntimeError, match=f"device {device} is not available: ."):
        lowspan.qb(np.eye(3), rank=1, device=device)


@pytest.mark.parametrize("device", ["gpu", "cuda:", "cuda:-1", "opencl:x", "cpu:1"])
def test_a_bad_name_lists_the_good_ones(device):
    with pytest.raises(ValueError, match=r"'cuda\[:i\]'"):
        lowspan.qb(np.eye(3), rank=1, device=device)


def test_device_panels_need_cuda():
    with pytest.raises(ValueError, match="needs a CUDA device"):
        lowspan.qb(np.eye(3), rank=1, device_panels=True)


@pytest.mark.parametrize("device", GPUS)
def test_a_matrix_too_large_for_the_device_is_refused(device):
    with pytest.raises(RuntimeError, match="out of memory"):
        lowspan.qb(np.broadcast_to(1.0, (10**6, 10**6)), rank=1, device=device)


def test_lowspan_runs_without_any_driver(tmp_path):
    environment = os.environ | {"OCL_ICD_VENDORS": str(tmp_path), "CUDA_VISIBLE_DEVICES": ""}
    call = [sys.executable, "-m", "lowspan", "devices"]
    done = subprocess.run(call, env=environment, capture_output=True, text=True, check=True)
    assert [line.split()[0] for line in done.stdout.splitlines()] == ["cpu"]
    assert done.stderr.count("is not available") == 2
