"""`fedts select`."""

import argparse

from fedts import console
from fedts.cli.flags import Commands, add_command, add_flags, given
from fedts.data.options import ReadOptions
from fedts.files import check_output_file, first_line


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "select", "Rank the variates whose events lead a target's.")
    parser.add_argument("data", metavar="DATA", help="a file, or a folder with a file a site")
    parser.add_argument("--out", required=True, metavar="FILE.csv", help="file for the ranking")
    parser.add_argument(
        "--target-col", action="append", metavar="COL", help="column to forecast; may be repeated"
    )
    parser.add_argument(
        "--lead", type=int, default=1, metavar="N", help="steps by which variates lead (default: 1)"
    )
    parser.add_argument(
        "--top", type=float, metavar="K", help="how many, or a share if below 1 (default: all)"
    )
    parser.add_argument(
        "--ranking",
        choices=("mean", "pagerank"),
        default="mean",
        help="mean edge weight to the targets, or personalized PageRank (default: mean)",
    )
    add_flags(parser, ReadOptions, skip=("target_col",))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Rank and write."""
    check_output_file(arguments.out, lambda path: first_line(path) == "variate,score")

    from fedts.data.io.write import write_table
    from fedts.features.selection import select_variates

    write_table(
        select_variates(arguments.data, top=arguments.top, **given(arguments)), arguments.out
    )
    console.say([f"Wrote {arguments.out}."])
