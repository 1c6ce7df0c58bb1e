"""What a federation's log shows, in a comparison and in a deployment alike."""

from collections import Counter, defaultdict
from typing import Any

from fedts.report.figures import BLUE, GREY, STYLES, Figure, counting, evenly, figure, line

Log = list[dict[str, Any]]
_MOST_ROUNDS = 1000


def describe_rounds(log: Log, levels: dict[str, float]) -> dict[str, Any]:
    """Return the counts and figures of a log; `levels` are other models' validation errors."""
    counts: Counter[str] = Counter()
    clients: dict[str, set[str]] = defaultdict(set)
    for entry in log:
        for name, reason in entry["rejected"].items():
            counts[reason] += 1
            clients[reason].add(name)
    shown = [log[place] for place in evenly(len(log), _MOST_ROUNDS)]
    epsilon = log[-1].get("epsilon")
    return {
        "count": len(log),
        "asked": sum(entry["sampled"] for entry in log),
        "unused": counts.total(),
        "reasons": [(why, n, sorted(clients[why])) for why, n in counts.most_common()],
        "refit_from": next((entry["number"] for entry in log if not entry["held_back"]), None),
        "epsilon": epsilon,
        "levels": levels,
        "validation": _validation(shown, levels),
        "participation": _participation(shown),
        "budget": None if epsilon is None else _budget(shown),
    }


def _validation(log: Log, levels: dict[str, float]) -> Figure | None:
    """Draw the levels only beside the rounds that can be compared with them."""
    scored = [entry for entry in log if entry["validation"] is not None]
    if not scored:
        return None
    fair, seen = ([e for e in scored if e["held_back"] == held] for held in (True, False))
    last = log[-1]["number"] + 0.5
    edge = seen[0]["number"] - 0.5 if seen else last
    faint = {"color": "#7fb8d8", "width": 1.5}
    traces = [
        line(name, (e["number"] for e in own), (e["validation"] for e in own), style)
        for name, own, style in (
            ("Federated", fair, STYLES["Federated"]),
            ("In sample", seen, faint),
        )
        if own
    ]
    traces += [
        line(name, [0.5, edge], [level, level], STYLES[name], mode="lines")
        for name, level in levels.items()
        if fair
    ]
    shade = {
        "type": "rect",
        "x0": edge,
        "x1": last,
        "yref": "paper",
        "y0": 0,
        "y1": 1,
        "fillcolor": "#f0f2f5",
        "line": {"width": 0},
        "layer": "below",
        "label": {"text": "in sample", "textposition": "top right", "font": {"color": GREY}},
    }
    return figure(
        traces,
        "Round",
        "Error ÷ seasonal naive's",
        320,
        shapes=[shade] * bool(seen),
        showlegend=True,
        xaxis=counting(len(log)) | {"range": [0.5, last]},
    )


def _participation(log: Log) -> Figure:
    unused = [len(entry["rejected"]) for entry in log]
    used = [entry["sampled"] - count for entry, count in zip(log, unused, strict=True)]
    x = [entry["number"] for entry in log]
    traces = [
        {"type": "bar", "name": name, "x": x, "y": counts, "marker": marker}
        for name, counts, marker in (
            ("Used", used, {"color": BLUE}),
            ("Rejected or missing", unused, {"color": GREY, "pattern": {"shape": "/", "size": 5}}),
        )
        if any(counts)
    ]
    return figure(
        traces,
        "Round",
        "Clients",
        210,
        barmode="stack",
        xaxis=counting(len(log)),
        yaxis=counting(max(entry["sampled"] for entry in log)),
    )


def _budget(log: Log) -> Figure:
    spent = line("ε", (e["number"] for e in log), (e["epsilon"] for e in log), STYLES["Federated"])
    return figure(
        [spent], "Round", "ε spent", 210, xaxis=counting(len(log)), yaxis={"rangemode": "tozero"}
    )
