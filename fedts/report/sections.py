"""Gather what the templates show, for a comparison and for a deployment."""

import math
from collections import defaultdict
from collections.abc import Iterable
from typing import Any

from fedts.data.wording import counted
from fedts.evaluation.metrics import undefined_series
from fedts.evaluation.names import SCHEDULES, SCORES
from fedts.report import accuracy, answer, explorer, inputs
from fedts.report.figures import BLUE, PALE, bars, byte_size
from fedts.report.rounds import describe_rounds
from fedts.report.run import METRIC_NAMES, Run
from fedts.settings import Settings

Context = dict[str, Any]
_MEANINGS = {
    "Federated": "one network, data stays with clients",
    "Centralized": "one network, all data pooled",
    "Local": "each client trains alone",
    "Naive": "repeats the last value",
    "SeasonalNaive": "repeats the last season",
    "STL": "season plus smoothed trend",
    "ETS": "exponential smoothing",
    "Theta": "smoothing with half the trend",
    "RW": "a random walk",
    "ARIMA": "autoregression",
    "SARIMA": "seasonal autoregression",
}
_NOT_ERRORS = ("coverage_80", "coverage_95", "seconds")


def comparison(run: Run) -> Context:
    """Return everything on a comparison's page but the forecast plots."""
    record, subject = run.record, run.leading[0]
    models, found = record["models"], answer.findings(run, run.metric)
    checks = answer.findings(run, "mase" if run.metric == "smape" else "smape")
    levels = {
        name: models[name]["validation"]
        for name in SCHEDULES[1:]
        if name in models and models[name]["validation"] is not None
    }
    log = models.get("Federated", {}).get("log")
    notes = [*record["data"]["notes"], *(n for model in models.values() for n in model["notes"])]
    return {
        "record": record,
        "settings": _settings(record["settings"], record["chosen"]),
        "metric": METRIC_NAMES[run.metric],
        "subject": subject,
        "leading": run.leading,
        "alone": run.alone,
        "headline": answer.headline(run, found),
        "answer": [*answer.sentences(run, found, checks), *answer.caveats(run)],
        "cards": list(zip(found, accuracy.intervals(found, subject), strict=True)),
        "second_opinions": checks,
        "meanings": _MEANINGS,
        "scores": _scores(run),
        "rounds": describe_rounds(log, levels) if log else None,
        "spread": accuracy.client_spread(run),
        "table": explorer.series_table(run),
        "featured": explorer.featured(run),
        "steps": accuracy.error_by_step(run),
        "traffic": _traffic(run) if log else None,
        "sweeps": accuracy.sweeps(run),
        "gate": inputs.gate(run),
        "selego": inputs.selego(run),
        "shap": inputs.shap(run),
        "notes": list(dict.fromkeys(notes)),
        "gaps": {key: int(run.series[key].sum()) for key in ("missing", "points")},
        "remarks": _remarks(record),
    }


def deployment(record: dict[str, Any]) -> Context:
    """Return everything on a deployment's page."""
    log, errors, sites = record["log"], record["errors"], record["sites"]
    rounds = describe_rounds(log, {}) if log else None
    total = len({*sites, *record["left_out"]})
    headline = (
        f"{total - len(record['left_out']):,} of {total:,} sites hold a model "
        f"after {counted(len(log), 'round')}"
    )
    lines = []
    if fair := [e for e in log if e["held_back"] and e["validation"] is not None]:
        lines.append(
            f"In round {fair[-1]['number']:,}, the last one scored on points that training had "
            f"not seen, the error was {fair[-1]['validation']:.3f} times that of repeating the "
            "last season."
        )
    if rounds:
        used = rounds["asked"] - rounds["unused"]
        lines.append(f"Of {rounds['asked']:,} updates asked for, {used:,} were used.")
    lines.append(
        "The coordinator sees no data, so it cannot score pooling or training alone; "
        "fedts compare does that on data that you hold."
    )
    sent, received = (record["traffic"][way] / max(len(sites), 1) for way in ("sent", "received"))
    return {
        "record": record,
        "settings": _settings(record["spec"]["settings"], record["spec"]),
        "headline": headline,
        "answer": lines,
        "rounds": rounds,
        "ratio": errors["error"] / errors["reference"] if errors.get("reference") else None,
        "traffic": {"chart": _sizes({"Uploaded": received, "Downloaded": sent}, BLUE)},
        "sites": [
            (
                name,
                sites.get(name),
                sum(name in entry["rejected"] for entry in log),
                record["left_out"].get(name),
            )
            for name in sorted({*sites, *record["left_out"]})
        ],
    }


def _scores(run: Run) -> Context:
    """Return the table of models, in which the lowest of each error is marked."""
    table = run.metrics.set_index("model")
    keys = [key for key in SCORES if key in table]

    def cell(key: str, value: float) -> tuple[str, bool]:
        text = "n/a" if math.isnan(value) else format(value, SCORES[key][1])
        return text, key not in _NOT_ERRORS and text == format(table[key].min(), SCORES[key][1])

    return {
        "titles": {key: SCORES[key][0] for key in keys},
        "rows": {m: [cell(key, table[key][m]) for key in keys] for m in run.models},
        "fallbacks": run.fallbacks["fallback"].to_dict(),
        "undefined": {SCORES[key][0]: n for key, n in undefined_series(run.scores).items()},
    }


def _traffic(run: Run) -> Context:
    federated, clients = run.record["models"]["Federated"], run.record["data"]["clients"]
    # The record counts from the coordinator's side.
    up, down = (federated[key] / clients for key in ("bytes_received", "bytes_sent"))
    raw = run.series["raw_bytes"].sum() / clients
    chart = _sizes({"Uploaded": up, "Downloaded": down, "Its raw data": raw}, [BLUE, BLUE, PALE])
    return {"up": up, "down": down, "raw": raw, "weights": federated["parameters"], "chart": chart}


def _sizes(sizes: dict[str, float], colours: Any) -> Context:
    return bars(sizes, sizes.values(), [byte_size(size) for size in sizes.values()], colours)


def _remarks(record: dict[str, Any]) -> list[tuple[str, list[str], list[str]]]:
    """Return each remark with its models and its series, the commonest first."""
    models: dict[tuple[str, tuple[str, ...]], list[str]] = defaultdict(list)
    sources = {"All": record["data"]["left_out"]}
    for model, remarks in (
        sources | {n: m["remarks"] for n, m in record["models"].items()}
    ).items():
        for text, ids in _by_text(remarks).items():
            models[text, tuple(ids)].append(model)
    rows = [(text, names, list(ids)) for (text, ids), names in models.items()]
    return sorted(rows, key=lambda row: (row[1] != ["All"], -len(row[2])))


def _by_text(remarks: Iterable[dict[str, Any]]) -> dict[str, list[str]]:
    ids = defaultdict(list)
    for entry in remarks:
        ids[entry["remark"]].append(str(entry["unique_id"]))
    return ids


def _settings(given: dict[str, Any], chosen: dict[str, Any]) -> list[Context]:
    """Return each setting's value in force, where that came from, and what it means."""
    rows = []
    for name, field in Settings.__dataclass_fields__.items():
        if name == "mode" or name not in given:
            continue
        value, default = given[name], field.default
        origin = "default" if value in (default, []) else "given"
        if value is None and name in chosen:
            value, origin = chosen[name], "chosen"
        text = ", ".join(map(str, value)) if isinstance(value, list) else str(value)
        if isinstance(value, float):
            text = f"{value:.4g}"
        text = "unset" if value in (None, []) else text
        rows.append({"name": name, "value": text, "origin": origin, "help": field.metadata["help"]})
    return rows
