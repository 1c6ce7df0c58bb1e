"""`fedts gate`."""

import argparse

from fedts import console
from fedts.cli.flags import Commands, add_command
from fedts.files import check_output_folder, output_folder, user_path

_TABLE, _FIGURE = "gates.csv", "gates.png"


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "gate", "Show which lags a model's FSF gate lets through.")
    parser.add_argument("model", metavar="MODEL", help="folder that `fedts fit --gate fsf` wrote")
    parser.add_argument(
        "--out", required=True, metavar="DIR", help=f"folder for {_TABLE} and {_FIGURE}"
    )
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Load, read the gate and write."""
    folder = user_path(arguments.out)
    check_output_folder(folder, [_TABLE, _FIGURE], kind="gate")

    from fedts.data.io.write import write_csv
    from fedts.forecaster import FederatedForecaster
    from fedts.report.gate import plot_gates

    table = FederatedForecaster.load(arguments.model).gates()
    with output_folder(folder, kind="gate") as scratch:
        write_csv(table, scratch / _TABLE)
        plot_gates(table).savefig(scratch / _FIGURE, dpi=150)
    console.say([f"Wrote {_TABLE} and {_FIGURE} to {folder}."])
