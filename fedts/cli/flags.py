"""Command-line flags, generated from the settings so that the two cannot drift."""

import argparse
import contextlib
import dataclasses
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

from fedts.data.options import ReadOptions
from fedts.options import Options, shapes
from fedts.settings import Settings, read_toml, run_settings

if TYPE_CHECKING:
    Commands = argparse._SubParsersAction[Any]
else:
    Commands = Any

DATA_HELP = "a file, a folder with a file a client, or nn5, m4-hourly or tourism-monthly"
_USUAL = (
    *("h", "holidays", "season_length", "id_col", "time_col", "target_col", "site_col"),
    *("future_cols", "freq", "duplicates"),
)


def add_command(commands: Commands, name: str, text: str) -> argparse.ArgumentParser:
    """Add a subcommand. Flags may not be abbreviated, or adding one would break old scripts."""
    parser: Parser = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
    return parser


class Parser(argparse.ArgumentParser):
    """Its `--help` and its usage line leave out the `rare` flags."""

    def __init__(self, *args: Any, **kwargs: Any) -> None:
        super().__init__(*args, **kwargs)
        self.rare: list[argparse.Action] = []

    def format_help(self) -> str:
        with self._hiding():
            return super().format_help()

    def format_usage(self) -> str:
        with self._hiding():
            return super().format_usage()

    @contextlib.contextmanager
    def _hiding(self) -> Iterator[None]:
        texts = [action.help for action in self.rare]
        for action in self.rare:
            action.help = argparse.SUPPRESS
        try:
            yield
        finally:
            for action, text in zip(self.rare, texts, strict=True):
                action.help = text


class _HelpAll(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        print(argparse.ArgumentParser.format_help(parser), end="")
        parser.exit()


def add_flags(
    parser: argparse.ArgumentParser, owner: type[Options] = Settings, skip: tuple[str, ...] = ()
) -> None:
    """Add a flag for each setting of `owner`; one that is not given stays out of the arguments."""
    if owner is Settings:
        parser.add_argument("--config", metavar="FILE.toml", help="settings; a flag overrides them")
        text = "show every setting, not just the usual ones"
        parser.add_argument(
            "--help-all", action=_HelpAll, nargs=0, default=argparse.SUPPRESS, help=text
        )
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
        action = group.add_argument(flag, help=text, default=argparse.SUPPRESS, **how)
        if owner is Settings and field.name not in _USUAL and isinstance(parser, Parser):
            parser.rare.append(action)


def add_init(parser: argparse.ArgumentParser, more: str = "") -> None:
    """Add --init."""
    text = f"start from the weights of a model, an export or a deployment's result{more}"
    parser.add_argument("--init", metavar="MODEL", help=text)


def given(arguments: argparse.Namespace) -> dict[str, Any]:
    """Return the settings that the configuration file and the flags name, over those of --init."""
    config, earlier = getattr(arguments, "config", None), {}
    if getattr(arguments, "init", None):
        from fedts.storage.export import open_model
        from fedts.training.warm_start import inherited

        earlier = inherited(open_model(arguments.init).spec)
    flags = {name: value for name, value in vars(arguments).items() if name in shapes(Settings)}
    return earlier | (read_toml(config) if config else {}) | flags


def settings_from(arguments: argparse.Namespace) -> Settings:
    """Return the settings of a command that trains."""
    return run_settings(given(arguments))
