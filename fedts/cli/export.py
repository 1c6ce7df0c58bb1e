"""`fedts export`."""

import argparse

from fedts import console
from fedts.cli.flags import Commands, add_command


def register(commands: Commands) -> None:
    """Add the command."""
    text = "Write a model's shared weights and settings, without its data, for a new site."
    parser = add_command(commands, "export", text)
    parser.add_argument("model", metavar="MODEL", help="a saved model, or a deployment's result")
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the export")
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Load and export."""
    from fedts.storage.export import export, open_model

    export(open_model(arguments.model), arguments.out)
    console.say(
        [f"Wrote {arguments.out}. A new site forecasts with: fedts predict DIR --data FILE"]
    )
