"""The `fedts` command. Each subcommand imports what is heavy only when it runs."""

import argparse
import os
import sys
from collections.abc import Sequence

import fedts
from fedts import console
from fedts.cli import (
    compare,
    deploy,
    explain,
    export,
    features,
    fit,
    gate,
    inspect,
    predict,
    report,
    search,
    select,
    update,
)
from fedts.cli.flags import Parser
from fedts.errors import FedtsError
from fedts.workers import tune_memory

_COMMANDS = (
    inspect,
    fit,
    predict,
    update,
    export,
    compare,
    report,
    select,
    features,
    explain,
    search,
    gate,
    deploy,
)


def build_parser() -> argparse.ArgumentParser:
    """Return the parser of the whole command line."""
    parser = Parser(
        prog="fedts",
        description="Forecast many related time series without pooling their data.",
        epilog="Start with `fedts demo`, or `fedts fit FILE --h 14 --out model`.",
    )
    parser.add_argument("--version", action="version", version=f"fedts {fedts.__version__}")
    commands = parser.add_subparsers(title="commands", metavar="COMMAND", required=True)
    for module in _COMMANDS:
        module.register(commands)
    return parser


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command; a failure gives one plain message and a non-zero status."""
    arguments = build_parser().parse_args(argv)
    if argv is None:
        tune_memory()
    try:
        arguments.run(arguments)
    except FedtsError as error:
        console.say([f"fedts: {error}"])
        return 1
    except MemoryError:
        print(
            "fedts: out of memory. Use fewer --workers, or a lower --batch or --h.", file=sys.stderr
        )
        return 1
    except BrokenPipeError:  # as in `fedts ... | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or the last flush would fail too
        return 141
    except KeyboardInterrupt:
        print("fedts: interrupted.", file=sys.stderr)
        return 130
    return 0
