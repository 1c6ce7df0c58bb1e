"""`fedts report`."""

import argparse

from fedts import console
from fedts.cli.flags import Commands, add_command
from fedts.files import user_path


def register(commands: Commands) -> None:
    """Add the command."""
    text = "Rebuild report.html from the files of a comparison or a deployment, with no training."
    parser = add_command(commands, "report", text)
    parser.add_argument("folder", metavar="DIR", help="folder of a comparison or a deployment")
    parser.add_argument(
        "--series",
        action="extend",
        nargs="+",
        default=[],
        metavar="ID",
        help="series to plot for certain, where the page has no room for all",
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Read the run's files and write the page."""
    from fedts.report.page import write_report

    page, answer = write_report(user_path(arguments.folder), arguments.series)
    console.say([*answer, "", f"Open {page}."])
