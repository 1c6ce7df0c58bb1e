"""`fedts select`."""

import argparse
from pathlib import Path

from fedts import console
from fedts.cli.flags import Commands, add_command, add_flags, given
from fedts.data.options import ReadOptions
from fedts.files import check_output_file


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


def is_ranking(path: Path) -> bool:
    """Return whether a file has just the columns that this command writes."""
    with path.open(encoding="utf-8", errors="replace") as file:
        return file.readline(100).strip().replace('"', "") == "variate,score"


def run(arguments: argparse.Namespace) -> None:
    """Rank and write."""
    check_output_file(arguments.out, is_ranking)

    from fedts.data.write import write_csv
    from fedts.features.selection import select_variates

    write_csv(select_variates(arguments.data, top=arguments.top, **given(arguments)), arguments.out)
    console.say([f"Wrote {arguments.out}."])
