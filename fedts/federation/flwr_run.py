"""The two apps of `flwr run .`, which simulates a federation and saves its model.

A deployment's apps import this too, so what they do not need is imported on use.
"""

import atexit
import os
import sys
import threading
from contextlib import ExitStack
from logging import INFO, getLogger
from pathlib import Path
from queue import SimpleQueue

from flwr.app import Context
from flwr.clientapp import ClientApp
from flwr.serverapp import Grid

_START_S = 600
_cores: SimpleQueue[int] = SimpleQueue()


def simulating() -> bool:
    """Return whether this process is Flower's simulation runtime."""
    return Path(sys.argv[0]).stem == "flwr-simulation"


def nodes_app() -> ClientApp:
    """Start Ray, and return the simulated nodes' app.

    Flower loads this app just before it would start Ray with Ray's defaults, and takes ours.
    """
    from fedts.federation.parcels import parcel_app
    from fedts.federation.ray_runtime import ray_running
    from fedts.workers import available_cores

    stack = ExitStack()
    atexit.register(stack.close)
    # Flower asks for two cores a worker unless it is told otherwise.
    ray = ray_running(max(available_cores(), 2), os.environ.get("RAY_ADDRESS") or None)
    _cores.put(stack.enter_context(ray))
    return parcel_app()


def coordinate(engine: Grid, context: Context) -> None:
    """Train on the run's `data` for `rounds` rounds, and save the model in `out`."""
    cores = _cores.get(timeout=_START_S)  # until Ray is up, the home folder is not the user's

    from fedts.data.read import read_panel
    from fedts.federation.ray_engine import EngineGrid
    from fedts.federation.simulation import federate
    from fedts.models.spec import Outline, resolve
    from fedts.settings import Settings
    from fedts.storage.model import check_destination, save

    config, log = context.run_config, getLogger("flwr").log
    settings = Settings.from_dict({"h": config["h"], "rounds": config["rounds"]})
    out = Path(str(config["out"])).expanduser().absolute()
    check_destination(out)
    panel = read_panel(str(config["data"]), settings)
    sites, spec = panel.sites(), resolve(settings, Outline.of(panel))
    for note in (*panel.notes, spec.describe()):
        log(INFO, "%s", note)
    grid = EngineGrid(sites, engine, cores, threading.Event())
    fitted = federate(grid, sites, spec, lambda *now: log(INFO, "Round %d/%d: loss %.4f", *now))
    save(fitted, out)
    for note in (*fitted.notes, f"Saved the model of {len(sites):,} clients in {out}."):
        log(INFO, "%s", note)
