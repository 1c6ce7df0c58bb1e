"""`fedts predict`."""

import argparse
import re

from fedts import console
from fedts.cli.flags import Commands, add_command, add_flags, given
from fedts.data.options import COVARIATES, ReadOptions
from fedts.files import check_output_file, first_line

_FORECAST_HEADER = re.compile(r"unique_id,ds(,ES[A-Z]\w*)(\1-(lo|hi)-[\d.]+)+(\1-mean)?")


def register(commands: Commands) -> None:
    """Add the command."""
    parser = add_command(commands, "predict", "Forecast with a saved model, offline.")
    parser.add_argument("model", metavar="MODEL", help="folder that `fedts fit` wrote")
    parser.add_argument("--out", required=True, metavar="FILE.csv", help="file for the forecasts")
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
        help="of an interval (default: 80 and 95)",
    )
    parser.add_argument(
        "--mean", action="store_true", help="add the expected value, which sums to right totals"
    )
    add_flags(parser, ReadOptions, skip=(*COVARIATES, "freq"))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Load, forecast and write."""
    check_output_file(
        arguments.out, lambda path: bool(_FORECAST_HEADER.fullmatch(first_line(path)))
    )

    import pandas as pd

    from fedts.data.io.write import write_csv
    from fedts.forecaster import FederatedForecaster

    model, options = FederatedForecaster.load(arguments.model), given(arguments)
    if arguments.future_rows:
        frame = model.make_future_dataframe(arguments.data, **options)
        frame[model.settings["future_cols"]] = None
    else:
        levels = arguments.level or (80, 95)
        frame = model.predict(
            arguments.data, level=levels, mean=arguments.mean, futr_df=arguments.future, **options
        )
        remarks = frame.attrs["fallbacks"]
        if arguments.fallbacks:
            console.say([f"Series {name!r}: {text}." for name, text in remarks.items()])
        elif arguments.data is None:
            console.say(console.remark_lines(remarks))
    write_csv(frame, arguments.out)
    ends = pd.Index([frame["ds"].min(), frame["ds"].max()])  # days print with no time of day
    series, (first, last) = frame["unique_id"].nunique(), ends.astype(str)
    console.say([f"Wrote {arguments.out}: {series:,} series, {first} to {last}."])
