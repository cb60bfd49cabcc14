"""The command's entry point, where errors become messages and exit statuses."""

import sys
from collections.abc import Sequence

from lowspan._cli.arguments import make_parser


def main(argv: Sequence[str] | None = None) -> int:
    arguments = make_parser().parse_args(argv)
    try:
        if arguments.command == "demo":
            from lowspan._cli.demo import run_demo

            return run_demo()
        from lowspan._cli.factor import run_factorization

        return run_factorization(arguments)
    except KeyboardInterrupt:
        print("lowspan: interrupted", file=sys.stderr)
        return 130
    except (ValueError, TypeError, RuntimeError, OSError, MemoryError, ImportError) as error:
        print(f"lowspan: error: {str(error) or type(error).__name__}", file=sys.stderr)
        return 2
