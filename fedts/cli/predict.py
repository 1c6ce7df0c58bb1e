"""`fedts predict`."""

import argparse
import re
from pathlib import Path

from fedts import console
from fedts.cli.flags import Commands, add_command, add_flags, given
from fedts.data.options import COVARIATES, ReadOptions
from fedts.files import check_output_file, first_line

_FORECAST_HEADER = re.compile(r"[^,]+,[^,]+(,ES[A-Z]\w*)(\1-((lo-|hi-|q)[\d.e-]+|mean))+")
_INSAMPLE_HEADER = re.compile(r"[^,]+,[^,]+,[^,]+,ES[A-Z]\w*")


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "predict", "Forecast with a saved model, offline.")
    parser.add_argument("model", metavar="MODEL", help="folder that `fedts fit` wrote")
    parser.add_argument(
        "--out", required=True, metavar="FILE", help="CSV or .parquet file to write"
    )
    parser.add_argument("--h", type=int, dest="steps", metavar="N", help="only the first N steps")
    parser.add_argument("--data", help="newer rows, or series that the model never saw")
    parser.add_argument("--future", metavar="FILE", help="covariates known in advance")
    parser.add_argument(
        "--future-rows", action="store_true", help="write the rows that --future must hold instead"
    )
    parser.add_argument(
        "--fallbacks", action="store_true", help="list every series that is treated specially"
    )
    parser.add_argument(
        "--level",
        type=float,
        action="extend",
        nargs="+",
        help="of an interval (default: 80 and 95, unless --quantiles are given)",
    )
    parser.add_argument(
        "--mean", action="store_true", help="add the expected value, which sums to right totals"
    )
    parser.add_argument(
        "--quantiles", type=float, action="extend", nargs="+", metavar="Q", help="such as 0.1 0.9"
    )
    parser.add_argument("--insample", action="store_true", help="write fitted values instead")
    parser.add_argument("--own-names", action="store_true", help="name columns as DATA does")
    add_flags(parser, ReadOptions, skip=(*COVARIATES, "freq"))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Load, forecast and write."""
    check_output_file(arguments.out, _is_blank if arguments.future_rows else _is_ours)

    import pandas as pd

    from fedts.data.io.write import write_table
    from fedts.forecaster import FederatedForecaster

    model, options = FederatedForecaster.load(arguments.model), given(arguments)
    options.pop("quantiles")  # the flag's, not the setting's
    if arguments.future_rows:
        frame = model.make_future_dataframe(arguments.data, h=arguments.steps, **options)
        frame[model.settings["future_cols"]] = None
    elif arguments.insample:
        frame = model.predict_insample(arguments.data, own_names=arguments.own_names, **options)
    else:
        frame = model.predict(
            arguments.data,
            h=arguments.steps,
            level=arguments.level or (() if arguments.quantiles else (80, 95)),
            quantiles=arguments.quantiles,
            mean=arguments.mean,
            futr_df=arguments.future,
            own_names=arguments.own_names,
            **options,
        )
        remarks = frame.attrs["fallbacks"]
        if arguments.fallbacks:
            console.say([f"Series {name!r}: {text}." for name, text in remarks.items()])
        elif arguments.data is None:
            console.say(console.remark_lines(remarks))
    write_table(frame, arguments.out)
    ids, stamps = frame.iloc[:, 0], frame.iloc[:, 1]
    ends = pd.Index([stamps.min(), stamps.max()])  # days print with no time of day
    series, (first, last) = ids.nunique(), ends.astype(str)
    console.say([f"Wrote {arguments.out}: {series:,} series, {first} to {last}."])


def _is_ours(path: Path) -> bool:
    """Whether a file holds an earlier forecast, and so may be replaced."""
    header = first_line(path)
    return any(form.fullmatch(header) for form in (_FORECAST_HEADER, _INSAMPLE_HEADER))


def _is_blank(path: Path) -> bool:
    """Whether a file holds an earlier forecast, or future rows that nobody has filled in."""
    if _is_ours(path) or first_line(path).split(",")[:2] != ["unique_id", "ds"]:
        return _is_ours(path)

    import pandas as pd

    try:
        rows = (
            pd.read_parquet(path)
            if path.suffix == ".parquet"
            else pd.read_csv(path, dtype=str, keep_default_na=False)
        )
    except ValueError:
        return False
    return not rows.iloc[:, 2:].replace("", None).notna().any(axis=None)
