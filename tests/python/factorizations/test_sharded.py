import sys

import numpy as np
import pytest

import lowspan
from paths import SUPPORT
from processes import mpi_launcher, run_job

CHECKS = SUPPORT / "sharded_checks.py"


@pytest.mark.parametrize("processes", ["1", "2", "3", "4"])
def test_mpi(processes):
    run_job(*mpi_launcher(processes), sys.executable, "-m", "mpi4py", CHECKS, "mpi")


@pytest.mark.slow
def test_gloo():
    launch = (sys.executable, "-m", "torch.distributed.run", "--nproc-per-node=2")
    loopback = ("--rdzv-backend=c10d", "--rdzv-endpoint=127.0.0.1:0", "--local-addr=127.0.0.1")
    run_job(*launch, *loopback, CHECKS, "gloo", "10")


def test_comm_of_another_type_is_refused():
    with pytest.raises(TypeError, match="mpi4py communicator or a torch process group"):
        lowspan.qb(np.eye(3), rank=1, comm="world")
