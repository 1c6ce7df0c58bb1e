"""`fedts features`."""

import argparse

from fedts import console
from fedts.cli.flags import DATA_HELP, Commands, add_command, add_flags, given
from fedts.data.options import COVARIATES, ReadOptions
from fedts.files import check_output_file, first_line


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "features", "Write 28 features of each block of samples.")
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    parser.add_argument("--block", required=True, type=int, metavar="K", help="samples in a block")
    parser.add_argument("--out", required=True, metavar="FILE.csv", help="file for the features")
    add_flags(parser, ReadOptions, skip=COVARIATES)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Read, describe and write."""
    from fedts.data.io.write import write_table
    from fedts.features.inputs import block_features
    from fedts.features.statistics import FEATURES

    header = ",".join(["unique_id", "ds", *FEATURES])
    check_output_file(arguments.out, lambda path: first_line(path) == header)
    frame = block_features(arguments.data, **given(arguments))
    write_table(frame, arguments.out)
    wrote = (
        f"Wrote {arguments.out}: {len(frame):,} blocks of {frame['unique_id'].nunique():,} series."
    )
    console.say([*frame.attrs["notes"], wrote])
