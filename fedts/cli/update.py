"""`fedts update`."""

import argparse

from fedts import console
from fedts.cli.flags import Commands, add_command, add_flags, given
from fedts.data.options import COVARIATES, ReadOptions


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "update", "Add new rows to a saved model, without training.")
    parser.add_argument("model", metavar="MODEL", help="folder that `fedts fit` wrote")
    parser.add_argument("data", metavar="DATA", help="new rows, corrections or new series")
    parser.add_argument("--out", metavar="MODEL", help="save here, and leave MODEL as it is")
    add_flags(parser, ReadOptions, skip=(*COVARIATES, "freq"))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Load, update and save. A kill leaves the model as it was, or wholly updated."""
    from fedts.errors import StorageError
    from fedts.files import user_path
    from fedts.forecaster import FederatedForecaster
    from fedts.storage.model import INDEX

    model, out = FederatedForecaster.load(arguments.model), arguments.out or arguments.model
    if not arguments.out and not (user_path(out) / INDEX).exists():
        raise StorageError(f"{out} is meant to hold no data. Name a folder for yours with --out.")
    model.update(arguments.data, **given(arguments)).save(out)
    console.say([f"Updated {out}."])
