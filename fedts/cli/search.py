"""`fedts search`."""

import argparse
import shlex
from collections.abc import Sequence
from typing import Any

from fedts import console
from fedts.cli.flags import DATA_HELP, Commands, add_command, add_flags, given, settings_from
from fedts.errors import SettingsError
from fedts.files import check_output_folder, output_folder, user_path
from fedts.options import shapes
from fedts.settings import Settings

_TABLE, _BEST = "search.csv", "best.toml"


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "search", "Try a grid of settings on a validation span.")
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    parser.add_argument(
        "--grid",
        required=True,
        action="extend",
        nargs="+",
        metavar="NAME=A,B",
        help="a setting and the values to try, such as width=16,50",
    )
    parser.add_argument("--out", metavar="DIR", help=f"folder for {_TABLE} and {_BEST}")
    parser.add_argument(
        "--metric", help="mase (default), smape, half_smape, mae, rmse or misclassification"
    )
    parser.add_argument(
        "--n-windows", type=int, default=1, metavar="N", help="horizons in the validation span"
    )
    parser.add_argument(
        "--reserve", type=int, metavar="N", help="last points kept unseen for a test (default: h)"
    )
    add_flags(parser)
    parser.set_defaults(run=run)


def _grid(entries: Sequence[str]) -> dict[str, list[Any]]:
    grid: dict[str, list[Any]] = {}
    for entry in entries:
        flag, _, values = entry.partition("=")
        if not values:
            raise SettingsError(f"Write --grid as NAME=A,B, such as width=16,50, not {entry!r}.")
        name = flag.strip().replace("-", "_")
        grid.setdefault(name, []).extend(_value(name, text.strip()) for text in values.split(","))
    return grid


def _value(name: str, text: str) -> Any:
    """Return what the text stands for, or else the text, for the settings to refuse."""
    if (shape := shapes(Settings).get(name)) is None:
        return text
    if shape.optional and text == "unset":
        return None
    try:
        return (
            {"true": True, "false": False}[text.lower()] if shape.kind is bool else shape.kind(text)
        )
    except (KeyError, ValueError):
        return text


def run(arguments: argparse.Namespace) -> None:
    """Search, print the table and write the results."""
    settings, grid = settings_from(arguments), _grid(arguments.grid)
    folder = None if arguments.out is None else user_path(arguments.out)
    if folder:
        check_output_folder(folder, [_TABLE, _BEST], kind="search")

    import tomli_w

    from fedts.data.io.write import write_csv
    from fedts.forecaster import FederatedForecaster

    table = FederatedForecaster(**settings.to_dict()).search(
        arguments.data,
        grid,
        metric=arguments.metric,
        n_windows=arguments.n_windows,
        reserve=arguments.reserve,
    )
    shown = table if table["failure"].notna().any() else table.drop(columns="failure")
    print(shown.to_string(index=False, na_rep="-", float_format="{:.4g}".format), flush=True)
    best = table.attrs["best"]
    chosen = ", ".join(f"{k} {'unset' if v is None else v}" for k, v in best.items())
    console.say([f"Best by {table.attrs['metric']}: {chosen}."])
    if folder:
        values = {k: v for k, v in (given(arguments) | best).items() if v is not None}
        with output_folder(folder, kind="search") as scratch:
            write_csv(table, scratch / _TABLE)
            (scratch / _BEST).write_text(tomli_w.dumps(values), encoding="utf-8")
        words = ["fedts", "fit", arguments.data, "--config", str(folder / _BEST), "--out", "model"]
        console.say([f"Wrote {folder}. Next: {shlex.join(words)}"])
