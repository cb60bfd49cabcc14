import dataclasses
import json
import os
import re
import subprocess
import sys

import numpy as np
import pytest

import long_cases
import lowspan
import oracle
import pod_cases
import random_cases
from lowspan import _core
from paths import ROOT, SUPPORT

SIMULATOR = ROOT / "build" / "release" / "simulated_cuda"
GPUS = lowspan.devices()[1:]
pytestmark = pytest.mark.slow


def python(*arguments, **variables):
    done = subprocess.run(
        [sys.executable, *arguments],
        env=os.environ | variables,
        cwd=SUPPORT,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done


def on_simulator(*arguments, **variables):
    if not (SIMULATOR / "libcuda.so.1").exists():
        pytest.skip("the CUDA simulator is built by `make test-cpp`, where CUDA's headers are")
    return python(*arguments, **{"LD_LIBRARY_PATH": str(SIMULATOR)} | variables)


def check_features(device):
    x = oracle.decaying(200, 50) * np.geomspace(1, 1e4, 50) + 7
    x[3, 20] = np.nan
    options = {"rtol": 0.3, "missing": "drop", "device": device}
    scaled = np.nan_to_num((x - x.mean(axis=0)) / x.std(axis=0))
    oracle.assert_promise(scaled, lowspan.pca(x, scale=True, **options), 0.3)
    clean = np.where(np.arange(50) == 20, 0, x)
    oracle.assert_promise(clean, lowspan.qb(x, **options), 0.3)
    oracle.assert_promise(clean.T, lowspan.pod(x.T, **options), 0.3)


def test_device_arrays_cross_by_dlpack_and_results_stay_on_the_device():
    on_simulator("simulated_gpu.py", "check_crossings")


def test_a_full_device_has_torch_free_its_cache():
    on_simulator("simulated_gpu.py", "check_a_full_device")


def test_shards_are_summed_on_the_device():
    on_simulator("simulated_gpu.py", "check_sums_on_the_device")


@pytest.mark.parametrize(("kind", "count"), [("dense", 120), ("search", 100), ("long", 60)])
def test_random_cases_keep_the_promise_on_simulated_cuda(kind, count):
    on_simulator("random_cases.py", "0", str(count), kind, "cuda")


def test_weighted_modes_keep_the_promise_on_simulated_cuda():
    on_simulator("random_cases.py", "0", "100", "pod", "cuda")


@pytest.mark.parametrize("device", GPUS)
def test_weighted_modes_keep_the_promise_on_each_device(device):
    for seed in range(40):
        pod_cases.check(seed, device)


@pytest.mark.parametrize("device", GPUS)
def test_random_cases_keep_the_promise_on_each_device(device):
    for seed in range(60):
        random_cases.check(seed, device=device)
    for seed in range(10):
        long_cases.check(seed, device)


@pytest.mark.parametrize("device", GPUS)
def test_a_long_sum_of_ones_keeps_the_promise(device):
    a = (np.random.default_rng(0).random((50000, 24)) < 0.995).astype(np.float32)
    result = lowspan.qb(a, rtol=0.04, device=device)
    assert result.converged
    oracle.assert_promise(a, result, 0.04)


@pytest.mark.filterwarnings("ignore:.*have missing entries")
@pytest.mark.parametrize("device", GPUS)
def test_features_are_scaled_and_dropped_on_each_device(device):
    check_features(device)


def test_features_are_scaled_and_dropped_on_simulated_cuda():
    on_simulator("-c", f"import runpy; runpy.run_path({__file__!r})['check_features']('cuda')")


@pytest.mark.parametrize("architecture", ["70", "120"])
def test_old_and_new_architectures_get_kernels_that_they_load(architecture):
    program = "import lowspan; assert lowspan.svd([[3.0]], rank=1, device='cuda').s == 3"
    on_simulator("-c", program, LOWSPAN_SIMULATED_SM=architecture)


def test_a_device_that_is_too_old_is_listed_with_the_reason():
    done = on_simulator("-m", "lowspan", "devices", LOWSPAN_SIMULATED_SM="61")
    assert "cuda" not in done.stdout
    assert "simulated CUDA device has a compute capability below 7.0" in done.stderr


def test_an_opencl_device_without_doubles_is_listed_with_the_reason(tmp_path):
    api = (ROOT / "src/backend/opencl/api.hpp").read_text()
    answers = {
        "clGetPlatformIDs": "(int, void**, int* count) { return *count = 1, 0; }",
        "clGetDeviceIDs": "(void*, long, int, void**, int* count) { return *count = 1, 0; }",
        "clGetDeviceInfo": "(void*, int k, long, char* x) {return *x = 'X' * (k == 0x102B), 0;}",
    }
    source = "".join(
        f'extern "C" int {name}{answers.get(name, "() { return -1; }")}\n'
        for name in re.findall(r"\bX\((cl[A-Z]\w+),", api)
    )
    build = ["g++", "-shared", "-fPIC", "-xc++", "-", "-o", tmp_path / "libOpenCL.so.1"]
    subprocess.run(build, input=source, text=True, check=True)
    done = python("-m", "lowspan", "devices", LD_LIBRARY_PATH=str(tmp_path))
    assert "opencl" not in done.stdout
    assert "opencl:0 is not available: X has no double precision" in done.stderr


def test_a_first_compile_says_so_once(tmp_path):
    program = "import lowspan; [lowspan.qb([[1.0]], rank=0, device='opencl') for _ in range(2)]"
    done = python("-c", program, POCL_CACHE_DIR=str(tmp_path))
    assert done.stderr.count("lowspan: compiling kernels for") == 1


def test_the_check_passes_on_simulated_cuda_and_reports_versions():
    program = (
        "from lowspan._cli import check; check._SLOW_SECONDS = 0; exit(check.run_check('cuda'))"
    )
    report = on_simulator("-c", program).stdout
    for part in ("sm_80", "cuBLAS", "cuSOLVER", "NVRTC", "times the CPU's speed", "promise holds"):
        assert part in report
    assert report.count("\n  ok ") == 10


def test_the_check_fails_on_a_false_claim(command, monkeypatch):
    svd = lowspan.svd

    def boastful(*arguments, **options):
        result = svd(*arguments, **options)
        return dataclasses.replace(result, error=0.9 * result.error)

    status, report, _ = command("check", "--device", "cpu")
    assert status == 0
    assert report.count("s on 1 thread") == 2
    threads = _core.default_threads()
    assert report.count(f"times as fast on {threads}\n") == (2 if threads > 1 else 0)
    monkeypatch.setattr(lowspan, "svd", boastful)
    status, report, _ = command("check", "--device", "cpu")
    assert status == 1
    assert report.count("FAILED svd") == 5
    assert command("check", "--device", "cuda:99")[0] == 2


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
