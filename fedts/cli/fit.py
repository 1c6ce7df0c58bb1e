"""`fedts fit`."""

import argparse
import shlex

from fedts import console
from fedts.cli.flags import DATA_HELP, Commands, add_command, add_flags, add_init, settings_from


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "fit", "Train on all of DATA and save the model.")
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    parser.add_argument("--out", required=True, metavar="MODEL", help="folder for the model")
    parser.add_argument("--resume", action="store_true", help="continue an interrupted run")
    add_init(parser, ", and take its architecture")
    add_flags(parser)
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Train and save."""
    settings = settings_from(arguments)

    from fedts.forecaster import FederatedForecaster
    from fedts.storage.checkpoint import unfinished
    from fedts.storage.model import check_destination

    check_destination(arguments.out)
    model = FederatedForecaster(**settings.to_dict())
    try:
        model.fit(
            arguments.data, init=arguments.init, checkpoint=arguments.out, resume=arguments.resume
        )
    except KeyboardInterrupt:
        if unfinished(arguments.out):
            console.say(["To go on from the last round, repeat the command with --resume."])
        raise
    model.save(arguments.out)
    console.say([f"Saved. Next: fedts predict {shlex.quote(arguments.out)} --out forecast.csv"])
