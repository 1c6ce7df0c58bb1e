"""What a deployed site keeps between the messages of a run, which a token identifies."""

from dataclasses import replace
from pathlib import Path

from fedts.data.panel import Arrays, Panel, Series
from fedts.data.time.timeline import Timeline
from fedts.errors import StorageError
from fedts.files import write_bytes
from fedts.models.spec import ModelSpec
from fedts.storage.formats import bundle, read_bundle, reading
from fedts.storage.migrations import VERSION
from fedts.storage.series import pack, unpack
from fedts.storage.state import from_stored, to_stored, under, with_prefix

SERIES_VERSION = 1


def save_series(path: Path, run: str, panel: Panel) -> None:
    """Keep the series as the run found them, so that rows which arrive later cannot upset it."""
    document = {
        "run": run,
        "timeline": panel.timeline.to_dict(),
        "names": [panel.past_names, panel.future_names, panel.static_names],
        "series": [
            [s.id, panel.timeline.encode(s.start), len(s), len(s.ahead), s.static]
            for s in panel.series
        ],
        "regions": [s.region for s in panel.series],
        "habits": sorted({convention for s in panel.series for convention in s.conventions}),
    }
    write_bytes(path, bundle("site-series", SERIES_VERSION, document, pack(panel.series)))


def load_series(path: Path, run: str) -> Panel | None:
    """Invert `save_series`, except for the series' site. Return None if this run kept none."""
    if not path.exists():
        return None
    document, arrays = read_bundle(path, "site-series", SERIES_VERSION)
    with reading(path):
        if document["run"] != run:
            return None
        timeline, listed = Timeline.from_dict(document["timeline"]), document["series"]
        conventions = frozenset(map(tuple, document.get("habits", ())))
        values = unpack(arrays, [(length, beyond) for _, _, length, beyond, _ in listed])
        series = [
            Series(
                name, "", timeline.decode(start), y, past, future, tuple(static), ahead, conventions
            )
            for (name, start, *_, static), (y, past, future, ahead) in zip(
                listed, values, strict=True
            )
        ]
        if regions := document.get("regions"):
            series = [replace(one, region=own) for one, own in zip(series, regions, strict=True)]
        past_names, future_names, static_names = map(tuple, document["names"])
        return Panel(tuple(series), timeline, past_names, future_names, static_names)


def save_state(
    path: Path, run: str, turn: int, spec: ModelSpec, before: Arrays, after: Arrays
) -> None:
    """Keep the private state from both sides of round `turn`, which may be asked for again."""
    arrays = with_prefix("before.", to_stored(before, spec))
    arrays |= with_prefix("after.", to_stored(after, spec))
    write_bytes(path, bundle("site-state", VERSION, {"run": run, "round": turn}, arrays))


def state_before(path: Path, run: str, turn: int, spec: ModelSpec) -> Arrays:
    """Return the state that round `turn` starts from; it is empty before a site's first round."""
    if not path.exists():
        return {}
    document, arrays = read_bundle(path, "site-state", VERSION)
    if document["run"] != run:
        return {}
    if turn < document["round"]:
        raise StorageError(
            f"The coordinator asked for round {turn}, but {path} is at round {document['round']}. "
            "If the coordinator was restored from a copy, start it with --fresh."
        )
    side = "before." if turn == document["round"] else "after."
    with reading(path):
        return from_stored(under(side, arrays), spec, document["version"])
