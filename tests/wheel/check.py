"""Checks an installed lowspan. scripts/test-wheel.sh runs this in environments that it makes.

`check.py` runs the main job, and `check.py bundled` also requires that the system lends nothing to
it. `check.py torch sklearn lowspan` imports and uses these in turn, and checks threads and forks.
"""

import importlib.metadata
import multiprocessing
import re
import shutil
import sys
import time
from pathlib import Path

import numpy as np

A = 1 / (1.0 + np.add.outer(np.arange(3000), np.arange(2000)))


def main_job():
    import lowspan

    assert Path(lowspan.__file__).is_relative_to(sys.prefix), lowspan.__file__
    assert lowspan.__version__ == importlib.metadata.version("lowspan")
    result = lowspan.svd(A, rtol=1e-6)
    error = np.linalg.norm(A - (result.U * result.s) @ result.Vh) / np.linalg.norm(A)
    assert result.converged
    assert error <= 1e-6
    assert abs(result.rel_error - error) <= 0.01 * error


def nothing_comes_from_the_system():
    assert not any(map(shutil.which, ["cc", "c++", "g++", "clang++", "nvcc"]))
    mapped = set(re.findall(r"/\S+\.so\S*", Path("/proc/self/maps").read_text()))
    pattern = re.compile(r"lib.*(omp[-.\d]|blas|lapack|gfortran|mkl|cuda|nvrtc|OpenCL)")
    numerical = [Path(name) for name in mapped if pattern.match(Path(name).name)]
    assert any(path.parent.name == "lowspan.libs" for path in numerical), numerical
    assert all(path.is_relative_to(Path(sys.prefix).resolve()) for path in numerical), numerical


def use(name):
    """Imports a library, and makes a neighbour start its threads."""
    importlib.import_module(name)
    if name == "torch":
        sys.modules[name].ones(1 << 22).exp()
    elif name == "sklearn":
        from sklearn.cluster import KMeans

        KMeans(2, n_init=1, random_state=0).fit(A[:, :4])


def a_forked_child_runs_the_job():
    child = multiprocessing.get_context("fork").Process(target=main_job, daemon=True)
    child.start()
    child.join(60)
    assert child.exitcode == 0, "the child hangs" if child.exitcode is None else "the child failed"


def share_of_other_threads():
    """The part of a run's processor time that the calling thread does not spend."""
    import lowspan

    process, thread = time.process_time(), time.thread_time()
    lowspan.svd(A, rtol=1e-10)
    return 1 - (time.thread_time() - thread) / (time.process_time() - process)


def threadpoolctl_limits_it():
    from threadpoolctl import threadpool_limits

    with threadpool_limits(1, "blas"):
        with threadpool_limits(2, "openmp"):
            assert max(share_of_other_threads() for _ in range(3)) > 0.1
        with threadpool_limits(1, "openmp"):
            assert max(share_of_other_threads() for _ in range(3)) < 0.01


if __name__ == "__main__":
    words = sys.argv[1:]
    if "lowspan" in words:
        for word in words:
            use(word)
        a_forked_child_runs_the_job()
        main_job()
        a_forked_child_runs_the_job()
        threadpoolctl_limits_it()
    else:
        main_job()
    if "bundled" in words:
        nothing_comes_from_the_system()
    print("Passed:", *words or ["the main job"])
