"""The command's entry point, where errors become messages and exit statuses."""

import sys
from argparse import Namespace
from collections.abc import Sequence

from lowspan._cli.arguments import make_parser
from lowspan._cli.team import FAULTS, Team


def _run(arguments: Namespace, team: Team) -> int:
    if arguments.command == "demo":
        from lowspan._cli.demo import run_demo

        return run_demo()
    if arguments.command == "devices":
        from lowspan._cli.devices import run_devices

        return run_devices()
    if arguments.command == "check":
        from lowspan._cli.check import run_check

        return run_check(arguments.device)
    if arguments.command == "lora":
        from lowspan._cli.lora import run_lora

        return run_lora(arguments, team)
    from lowspan._cli.factor import run_factorization

    return run_factorization(arguments, team)


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    team = Team()
    try:
        if getattr(arguments, "mpi", False):
            from lowspan._cli.mpi import MpiTeam

            team = MpiTeam()
        return _run(arguments, team)
    except KeyboardInterrupt as interrupt:
        if team.comm is not None:
            team.fail(interrupt)
        print("lowspan: interrupted", file=sys.stderr)
        return 130
    except Exception as error:
        # Under MPI even a bug must be reported this way, or the other processes would wait.
        if team.comm is None and not isinstance(error, FAULTS):
            raise
        team.fail(error)
        return 2
