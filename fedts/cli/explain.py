"""`fedts explain`."""

import argparse

from fedts import console
from fedts.cli.flags import Commands, add_command, add_flags, given
from fedts.data.options import COVARIATES, ReadOptions


def register(commands: Commands) -> None:
    """Add the command."""
    text = "Split a saved model's forecasts into SHAP values by feature and by lag, offline."
    parser = add_command(commands, "explain", text)
    add = parser.add_argument
    add("model", metavar="MODEL", help="folder that `fedts fit` wrote")
    add("--out", required=True, metavar="DIR", help="folder for the tables and the figure")
    add("--prune", metavar="NEW_MODEL", help="refit on the important features, and save it here")
    add("--share", type=float, default=0.05, metavar="X", help="least importance (default: 0.05)")
    add("--ids", action="extend", nargs="+", metavar="ID", help="series to explain (default: all)")
    add("--cutoffs", type=int, metavar="N", help="forecasts a series (default: 32 over all series)")
    add("--permutations", type=int, default=4, metavar="N", help="for a forecast (default: 4)")
    add("--data", help="newer rows, or series that the model never saw")
    add("--future", metavar="FILE", help="covariates known in advance")
    add_flags(parser, ReadOptions, skip=(*COVARIATES, "freq"))
    parser.set_defaults(run=run)


def run(arguments: argparse.Namespace) -> None:
    """Load, explain, write, and refit if asked."""
    from fedts.evaluation.attribution import check_share
    from fedts.forecaster import FederatedForecaster
    from fedts.report.attribution import check_folder
    from fedts.storage.model import check_destination

    check_share(arguments.share)
    check_folder(arguments.out)
    if arguments.prune:
        check_destination(arguments.prune)
    model = FederatedForecaster.load(arguments.model)
    found = model.explain(
        arguments.data,
        ids=arguments.ids,
        cutoffs=arguments.cutoffs,
        permutations=arguments.permutations,
        futr_df=arguments.future,
        **given(arguments),
    )
    found.save(arguments.out, arguments.share)
    important = found.important(arguments.share)
    shares = zip(important, found.importance["importance"], strict=False)
    console.say([f"Inputs with at least {100 * arguments.share:g}% of the importance:"])
    console.say([f"{share:6.1%}  {name}" for name, share in shares])
    console.say([f"Wrote importance.csv, explanation.png and more to {arguments.out}."])
    if arguments.prune:
        model.pruned(important).save(arguments.prune)
        console.say([f"Saved the pruned model in {arguments.prune}."])
