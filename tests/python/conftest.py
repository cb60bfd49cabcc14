import json
import signal

import pytest

from lowspan._cli.main import main
from paths import ROOT

# A job in the background starts with Ctrl-C ignored, and so would the processes that tests start.
signal.signal(signal.SIGINT, signal.default_int_handler)


@pytest.fixture
def collection():
    """A folder of matrices from the SuiteSparse collection, where one lies beside the checkout."""
    folder = ROOT.parent / "shared" / "data"
    if not folder.is_dir():
        pytest.skip("the SuiteSparse matrices are not beside the checkout")
    return folder


@pytest.fixture
def command(capsys):
    """Runs the command, and returns its exit status, output and error output."""

    def run(*arguments):
        try:
            status = main([str(argument) for argument in arguments])
        except SystemExit as stop:
            status = stop.code
        captured = capsys.readouterr()
        out = json.loads(captured.out) if "--json" in arguments and status < 2 else captured.out
        return status, out, captured.err

    return run
