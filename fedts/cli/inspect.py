"""`fedts inspect`."""

import argparse

from fedts import console
from fedts.cli.flags import DATA_HELP, Commands, add_command, add_flags, given
from fedts.data.options import ReadOptions
from fedts.settings import Settings


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "inspect", "Show how DATA will be read, without training.")
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    parser.add_argument("--config", metavar="FILE.toml", help="settings; a flag overrides them")
    add_flags(parser, ReadOptions)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Read and describe."""
    from fedts.data.read import read_panel
    from fedts.data.summary import summary

    for line in summary(read_panel(arguments.data, Settings.from_dict(given(arguments)))):
        print(console.printable(line))
