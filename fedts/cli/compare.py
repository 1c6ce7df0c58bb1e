"""`fedts compare` and `fedts demo`."""

from fedts.cli.flags import Commands


def register(commands: Commands) -> None:
    """Add the commands."""
