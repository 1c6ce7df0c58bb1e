"""The files of a comparison. They hold enough to redraw it with no training and no data file."""

import json
import platform
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from fedts.data.io.write import write_csv
from fedts.data.panel import SeriesId
from fedts.evaluation.comparison import LEVELS, Comparison, Outcome
from fedts.files import PathLike, check_output_folder, output_folder, write_json
from fedts.inference.forecast import PARTS
from fedts.storage.formats import stamp

VERSION = 2
_KIND = "comparison"
TABLES = ("metrics", "forecasts", "scores", "series", "history", "components")
EXTRAS = ("sweep", "gates", "shap", "shap_values")
_PACKAGES = ("fedts", "flwr", "numba", "numpy", "pandas", "statsmodels", "torch")


def check_folder(folder: PathLike) -> None:
    """Refuse, before training, a folder that `write_results` would refuse."""
    names = [f"{name}.csv" for name in (*TABLES, *EXTRAS)]
    check_output_folder(folder, ["run.json", *names], _KIND)


def write_results(result: Comparison, folder: PathLike, data: str, command: str) -> None:
    """Write all the files or none. `data` names the source, and `command` repeats the run."""
    tables = (
        result.metrics,
        result.forecasts,
        result.scores,
        _series(result),
        _history(result),
        _components(result),
        result.sweep,
        _gates(result),
        *_shap(result),
    )
    with output_folder(folder, _KIND) as staging:
        for name, table in zip((*TABLES, *EXTRAS), tables, strict=True):
            if table is not None:
                write_csv(table, Path(staging, f"{name}.csv"))
        record = json.dumps(stamp(_KIND, VERSION, _record(result, data, command)))
        write_json(staging / "run.json", json.loads(record, parse_constant=lambda _: None))


def _series(result: Comparison) -> pd.DataFrame:
    """Return a row a series about its training span; `raw_bytes` counts 8 for each value."""
    held = result.held
    rows = [
        {
            "unique_id": s.id,
            "site": s.site,
            "points": len(s),
            "missing": int(np.isnan(s.y).sum()),
            "raw_bytes": 8 * sum(int(np.isfinite(v).sum()) for v in (s.y, s.past, s.future)),
            "mase_scale": held.scales[s.id],
        }
        for s in held.train.series
    ]
    return pd.DataFrame(rows)


def _history(result: Comparison) -> pd.DataFrame:
    """Return as much of the end of each training span as a plot of its forecast needs."""
    spec, train = result.spec, result.held.train
    length = max(3 * spec.h, spec.input_size)
    recent = replace(train, series=tuple(s.tail(length, train.timeline) for s in train.series))
    return recent.to_frame()[["unique_id", "ds", "y"]]


def _components(result: Comparison) -> pd.DataFrame:
    columns = ["model", "unique_id", "ds", "forecast", *PARTS]
    frames = [o.parts.assign(model=n) for n, o in result.outcomes.items() if o.parts is not None]
    return pd.concat(frames)[columns] if frames else pd.DataFrame(columns=columns)


def _gates(result: Comparison) -> pd.DataFrame | None:
    """Return each model's gate by lag, averaged over the series."""
    found = {n: o.gates for n, o in result.outcomes.items() if o.gates is not None and len(o.gates)}
    if not found:
        return None
    by_lag = pd.concat(found, names=["model"]).groupby(["model", "lag"], sort=False)
    return by_lag[["score", "open", "gamma"]].mean().reset_index()


def _shap(result: Comparison) -> tuple[pd.DataFrame | None, pd.DataFrame | None]:
    for name, outcome in result.outcomes.items():
        if outcome.shap:
            return outcome.shap.shares.assign(model=name), outcome.shap.by_lag
    return None, None


def _record(result: Comparison, data: str, command: str) -> dict[str, Any]:
    held, chosen = result.held, result.spec.to_dict()
    return {
        "finished": datetime.now(UTC).isoformat(timespec="seconds"),
        "command": command,
        "data": {
            "source": data,
            "series": len(held.train.series),
            "clients": len(held.train.sites()),
            "frequency": held.train.timeline.describe(),
            "columns": held.train.columns,
            "notes": held.train.notes,
            "left_out": _by_series(held.left_out),
        },
        "seed": result.spec.settings.seed,
        "seeds": result.plan.seeds,
        "windows": result.plan.windows,
        "settings": chosen.pop("settings"),
        "chosen": chosen,
        "levels": LEVELS,
        "versions": {
            "python": platform.python_version(),
            **{name: metadata.version(name) for name in _PACKAGES},
        },
        "cores": result.cores,
        "seconds": result.seconds,
        "models": {name: _model(outcome) for name, outcome in result.outcomes.items()},
    }


def _model(outcome: Outcome) -> dict[str, Any]:
    return {
        "seconds": outcome.seconds,
        "parameters": outcome.parameters,
        "validation": outcome.validation,
        "bytes_sent": outcome.traffic.get("sent"),
        "bytes_received": outcome.traffic.get("received"),
        "notes": outcome.notes,
        "variates": [
            {"variate": name, "score": score, "kept": name in outcome.variates_kept}
            for name, score in outcome.variate_scores.items()
        ],
        "remarks": _by_series(outcome.remarks),
        "log": [asdict(line) for line in outcome.log],
    }


def _by_series(remarks: dict[SeriesId, str]) -> list[dict[str, SeriesId]]:
    """Return a list, since the keys of a JSON object would turn the id 7 into "7"."""
    return [{"unique_id": name, "remark": text} for name, text in remarks.items()]
