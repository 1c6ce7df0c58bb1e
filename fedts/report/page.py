"""Write report.html: one file that opens offline, from the files of a run."""

import json
import math
from collections.abc import Sequence
from pathlib import Path

import jinja2
from plotly.offline import get_plotlyjs

from fedts.errors import DataError, StorageError
from fedts.evaluation import results
from fedts.federation.deploy import folders
from fedts.files import check_output_file, recover_folder, write_bytes
from fedts.report import sections
from fedts.report.explorer import series_plots
from fedts.report.figures import STYLES, byte_size
from fedts.report.run import Run
from fedts.storage.formats import check_stamp, damaged, reading

NAME = "report.html"
LIMIT = 9_500_000
"""Bytes. Forecast plots are left out as needed to stay below it."""
_MARK = b'<meta name="generator" content="fedts">'
_RECORDS = ("run.json", "result/run.json", "coordinator/result/run.json")


def check_report(folder: Path) -> None:
    """Refuse a folder whose report.html is not one of ours."""
    check_output_file(folder / NAME, lambda path: _MARK in path.read_bytes()[:1000])


def write_report(folder: Path, series: Sequence[str] = ()) -> tuple[Path, list[str]]:
    """Report on the comparison or deployment in `folder`; return the page and its answer.

    `series` are plotted even if there is no room for them.
    """
    path = _find_record(folder)
    check_report(folder)
    with reading(path):
        record = json.loads(path.read_bytes())
        deployed = record["format"] == "fedts-deployment"
        kind = "deployment" if deployed else "comparison"
        check_stamp(record, kind, folders.VERSION if deployed else results.VERSION, path)
    run = None if deployed else Run.read(path.parent, record)
    with reading(path.parent):
        ids = list(run.series["unique_id"]) if run else []
    if unknown := sorted(set(series) - set(ids)):
        hint = f"Ids look like {ids[0]!r}." if ids else "A coordinator holds no series."
        raise DataError(f"There is no series {unknown} in {folder}. {hint}")
    template = _environment().get_template(f"{kind}.html")
    try:
        with reading(path.parent):
            context = sections.comparison(run) if run else sections.deployment(record)
            context |= {"plotly": get_plotlyjs(), "explorer": {"plots": {}}}
            page = template.render(context)
            if run:
                room = LIMIT - len(page.encode(errors="replace"))
                page = template.render(context | {"explorer": series_plots(run, room, series)})
    except jinja2.UndefinedError as error:
        raise damaged(path, f"something is missing ({error})") from error
    write_bytes(folder / NAME, page.encode(errors="replace"))
    return folder / NAME, [f"{context['headline']}.", *context["answer"]]


def _find_record(folder: Path) -> Path:
    for path in (folder / name for name in _RECORDS):
        recover_folder(path.parent)
        if path.is_file():
            return path
    raise StorageError(
        f"There is no run.json in {folder}. Name the --out folder of `fedts compare`, or the "
        "folder of a deployment whose run has finished."
    )


def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("fedts.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.policies["json.dumps_kwargs"] = {"separators": (",", ":"), "allow_nan": False}
    environment.filters |= {"bytes": byte_size, "number": _number}
    environment.globals["styles"] = STYLES
    return environment


def _number(value: float, form: str = ",") -> str:
    return "n/a" if math.isnan(value) else format(value, form).replace("-", "\N{MINUS SIGN}")
