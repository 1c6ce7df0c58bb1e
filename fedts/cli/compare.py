"""`fedts compare` and `fedts demo`."""

import argparse
import contextlib
import math
import shlex
from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

from fedts.cli.flags import DATA_HELP, Commands, add_command, add_flags, settings_from
from fedts.console import UNITS, progress_bar, remark_lines, say
from fedts.evaluation.names import MODELS, ON_REQUEST, SCORES, pick_models
from fedts.evaluation.plan import SWEPT, Plan, parse_sweep
from fedts.files import user_path
from fedts.settings import Settings

if TYPE_CHECKING:
    from fedts.evaluation.comparison import Comparison
    from fedts.history import Progress


def register(commands: Commands) -> None:
    """Add the commands."""
    text = "Score federated, centralized and local training, and baselines, on the last h points."
    parser = add_command(commands, "compare", text)
    parser.add_argument("data", metavar="DATA", help=DATA_HELP)
    parser.add_argument("--out", required=True, metavar="DIR", help="folder for the results")
    parser.add_argument(
        "--models",
        action="extend",
        nargs="+",
        metavar="NAME",
        help=f"some of {', '.join(MODELS)} (default: all those), or of {', '.join(ON_REQUEST)}",
    )
    add = parser.add_argument
    add("--seeds", type=int, default=1, metavar="N", help="train with N seeds (default: 1)")
    add("--windows", type=int, default=1, metavar="N", help="test at N cutoffs (default: 1)")
    add("--fit-once", action="store_true", help="train before the first window only, and roll on")
    add(
        "--sweep",
        action="append",
        default=[],
        metavar="NAME=A,B",
        help=f"also train federated with these values of one of {', '.join(SWEPT)}",
    )
    add("--explain", action="store_true", help="add SHAP values to the report")
    add_flags(parser, skip=("mode",))
    parser.set_defaults(run=_compare)

    demo = add_command(commands, "demo", "Run the comparison on 366 monthly tourism series.")
    demo.add_argument(
        "--out", default="fedts-demo", metavar="DIR", help="results folder (default: fedts-demo)"
    )
    demo.set_defaults(run=_demo)


def _compare(arguments: argparse.Namespace) -> None:
    models = pick_models(arguments.models or MODELS)
    changes = parse_sweep(arguments.sweep)
    extras = arguments.explain, arguments.fit_once
    plan = Plan(models, arguments.seeds, arguments.windows, changes, *extras)
    run_comparison(arguments.data, settings_from(arguments), plan, arguments.out)


def _demo(arguments: argparse.Namespace) -> None:
    run_comparison("tourism-monthly", Settings(h=24), Plan(), arguments.out)


def run_comparison(data: str, settings: Settings, plan: Plan, out: str) -> "Comparison":
    """Read, compare and save, with notes on standard error and the table on standard output."""
    from fedts.evaluation.comparison import compare
    from fedts.evaluation.results import check_folder, write_results
    from fedts.evaluation.sweep import check_sweep, sweep
    from fedts.features.inputs import read_inputs
    from fedts.fitting import compile_notice
    from fedts.report.page import check_report, write_report

    folder, command = user_path(out), _command(data, settings, plan, out)
    check_folder(folder)
    check_report(folder)
    check_sweep(settings, plan)
    panel = read_inputs(data, settings)
    say([*panel.notes, f"Holding back the last {settings.h:,} points of each series."])
    first = next((name for name in plan.models if name.lower() in UNITS), None)
    compiling = compile_notice() if first else []
    say(compiling)
    result = compare(panel, settings, plan, _watch)
    notes = dict.fromkeys(note for outcome in result.outcomes.values() for note in outcome.notes)
    say([result.spec.describe(), *notes, *_remarks(result), ""])
    print(_table(result), flush=True)  # before saving, so that a full disk does not lose it
    write_results(result, folder, data, command)
    say(["", *_footnotes(result)])
    say([f"{first}: its seconds include compiling, which later runs skip."] * len(compiling))
    try:
        if plan.sweep:
            result = replace(result, sweep=sweep(panel, settings, result, _watch))
            write_results(result, folder, data, command)
    finally:  # a sweep that fails still leaves the comparison and its report
        page, answer = write_report(folder)
        say(["", *answer, "", f"Open {page}. Beside it are metrics.csv, forecasts.csv and more."])
    return result


@contextlib.contextmanager
def _watch(model: str, detail: str) -> Iterator["Progress"]:
    say([f"{model}{detail} ..."])
    unit = UNITS.get(model.lower(), "")
    with progress_bar(f"  {unit}", shown=bool(unit)) as progress:
        yield progress


def _table(result: "Comparison") -> str:
    columns = [["Model", *result.metrics["model"]]] + [
        [title, *("-" if math.isnan(value) else f"{value:{form}}" for value in result.metrics[key])]
        for key, (title, form) in SCORES.items()
        if key in result.metrics
    ]
    widths = [max(map(len, column)) for column in columns]
    fallbacks = list(result.metrics["fallback"])
    ends = ["Fallback" if any(fallbacks) else "", *fallbacks]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:]), end]).rstrip()
        for name, *cells, end in zip(*columns, ends, strict=True)
    )


def _remarks(result: "Comparison") -> list[str]:
    """Return the first remarks of each model; models with the same remarks share their lines."""
    groups: dict[tuple[str, ...], list[str]] = {}
    for name, outcome in result.outcomes.items():
        if outcome.remarks:
            groups.setdefault(tuple(remark_lines(outcome.remarks, "run.json")), []).append(name)
    lines = remark_lines(result.held.left_out, "run.json")
    for own, names in groups.items():
        lines += [f"{', '.join(names)}:", *(f"  {line}" for line in own)]
    return lines


def _footnotes(result: "Comparison") -> list[str]:
    from fedts.evaluation.metrics import undefined_series

    train, scores = result.held.train, result.scores
    lines = [f"Over {len(train.series):,} series. Lower errors are better; coverage is in percent."]
    lines += [
        f"{SCORES[key][0]} is undefined for {count:,} series, which its mean leaves out."
        for key, count in undefined_series(scores).items()
    ]
    if (federated := result.outcomes.get("Federated")) and federated.traffic:
        megabytes = sum(federated.traffic.values()) / len(train.sites()) / 1e6
        lines.append(f"Federated: the average client sent and received {megabytes:,.2f} MB.")
        if rejected := sum(len(line.rejected) for line in federated.log):
            lines.append(f"Federated: rejected replies: {rejected:,}; run.json says why.")
    return lines


def _command(data: str, settings: Settings, plan: Plan, out: str) -> str:
    """Return a command line that repeats the run and needs no settings file."""
    words = ["fedts", "compare", f"./{data}" if data.startswith("-") else data]
    for name, value in ({"h": settings.h} | settings.changed()).items():
        flag = name.replace("_", "-")
        if isinstance(value, bool):
            words.append(f"--{'' if value else 'no-'}{flag}")
        elif name != "mode":
            words += [f"--{flag}={v}" for v in (value if isinstance(value, list) else [value])]
    return shlex.join([*words, *plan.flags(), f"--out={out}"])
