"""Runs code in a process of its own."""

import os
import subprocess
import sys
import textwrap

from paths import SUPPORT


def mpi_launcher(processes):
    """The start of a command that runs on this many processes, over loopback."""
    launch = "mpirun --allow-run-as-root --oversubscribe --bind-to none --timeout 200"
    loopback = "--mca btl self,vader --mca oob_tcp_if_include lo --mca mpi_yield_when_idle 1"
    return [*launch.split(), *loopback.split(), "-n", processes]


def output_of(command, timeout, **environment):
    done = subprocess.run(
        command, capture_output=True, text=True, timeout=timeout, env=os.environ | environment
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def run_job(*command):
    """Runs single-threaded processes that talk over loopback, and returns their output.

    They can import the modules of this folder, as tests do.
    """
    path = os.pathsep.join(filter(None, [str(SUPPORT), os.environ.get("PYTHONPATH")]))
    return output_of(command, 300, OMP_NUM_THREADS="1", GLOO_SOCKET_IFNAME="lo", PYTHONPATH=path)


def run_python(script, **environment):
    return output_of([sys.executable, "-c", textwrap.dedent(script)], 120, **environment)


def peak_bytes(setup, call, threads=2, **environment):
    """The peak of resident memory during `call`, beyond what `setup` left."""
    return int(
        run_python(
            f"""
        import re, numpy as np, scipy.sparse, lowspan
        def resident(field):
            status = open('/proc/self/status').read()
            return 1024 * int(re.search(field + r':\\s+(\\d+)', status)[1])
        rng = np.random.default_rng(0)
        lowspan.svd(np.eye(3), rank=1)  # loads LAPACK
        {setup}
        open('/proc/self/clear_refs', 'w').write('5')
        before = resident('VmRSS')
        {call}
        print(resident('VmHWM') - before)
        """,
            OMP_NUM_THREADS=str(threads),
            **environment,
        )
    )
