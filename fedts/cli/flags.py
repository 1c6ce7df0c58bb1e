"""Command-line flags, generated from the settings so that the two cannot drift."""

import argparse
import dataclasses
from typing import TYPE_CHECKING, Any

from fedts.data.options import ReadOptions
from fedts.options import Options, shapes
from fedts.settings import Settings, read_toml, run_settings

if TYPE_CHECKING:
    Commands = argparse._SubParsersAction[argparse.ArgumentParser]
else:
    Commands = Any

DATA_HELP = "a file, a folder with a file a client, or nn5, m4-hourly or tourism-monthly"


def add_command(commands: Commands, name: str, text: str) -> argparse.ArgumentParser:
    """Add a subcommand. Flags may not be abbreviated, or adding one would break old scripts."""
    return commands.add_parser(name, help=text, description=text, allow_abbrev=False)


def add_flags(
    parser: argparse.ArgumentParser, owner: type[Options] = Settings, skip: tuple[str, ...] = ()
) -> None:
    """Add a flag for each setting of `owner`; one that is not given stays out of the arguments."""
    if owner is Settings:
        parser.add_argument("--config", metavar="FILE.toml", help="settings; a flag overrides them")
    training, reading = map(parser.add_argument_group, ("model and training", "reading the data"))
    cache_key: type = owner
    for field in dataclasses.fields(owner):
        if field.name in skip:
            continue
        shape, text = shapes(cache_key)[field.name], field.metadata["help"].replace("%", "%%")
        if field.default not in (None, ()) and field.name != "h":
            text += f" (default: {field.default})"
        how: dict[str, Any] = {"type": shape.kind, "choices": field.metadata["choices"]}
        if not how["choices"]:
            how["metavar"] = {int: "N", float: "X"}.get(shape.kind, "TEXT")
        if shape.kind is bool:
            how = {"action": argparse.BooleanOptionalAction}
        elif shape.many:
            how |= {"action": "extend", "nargs": "+"}
        group = reading if field.name in shapes(ReadOptions) else training
        flag = "--" + field.name.replace("_", "-")
        group.add_argument(flag, help=text, default=argparse.SUPPRESS, **how)


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that the configuration file and the flags name."""
    config = getattr(arguments, "config", None)
    flags = {name: value for name, value in vars(arguments).items() if name in shapes(Settings)}
    return (read_toml(config) if config else {}) | flags


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Return the settings of a command that trains."""
    return run_settings(given(arguments))
