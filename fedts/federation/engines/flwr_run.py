"""The engine of `flwr run .`, in which Flower starts the simulated nodes.

A deployment's apps import this too, so what they do not need is imported on use.
"""

import atexit
import os
import sys
from contextlib import ExitStack
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any

from flwr.clientapp import ClientApp
from flwr.serverapp import Grid

if TYPE_CHECKING:
    from fedts.data.panel import Sites
    from fedts.inference.fitted import Engine, Fitted

_START_S = 600
_cores: SimpleQueue[int] = SimpleQueue()


def simulating() -> bool:
    """Return whether this process is Flower's simulation runtime."""
    return Path(sys.argv[0]).stem == "flwr-simulation"


def nodes_app() -> ClientApp:
    """Start Ray, and return the simulated nodes' app.

    Flower loads this app just before it would start Ray with Ray's defaults. Finding Ray running,
    it uses that one, which `ray_running` has kept on loopback.
    """
    from fedts.federation.engines.cohort_messages import cohort_app
    from fedts.federation.engines.ray_runtime import ray_running
    from fedts.workers import available_cores

    stack = ExitStack()
    atexit.register(stack.close)
    # Flower asks for two cores a worker unless it is told otherwise.
    ray = ray_running(max(available_cores(), 2), os.environ.get("RAY_ADDRESS") or None)
    _cores.put(stack.enter_context(ray))
    return cohort_app()


def engine_behind(flower: Grid) -> "Engine":
    """Return the engine that serves a simulation's clients from the nodes of `flwr run`.

    It waits until Ray is up, because until then the home folder is not the user's.
    """
    cores = _cores.get(timeout=_START_S)

    from fedts.federation.engines.engine_grid import EngineGrid
    from fedts.federation.engines.simulation import federate

    def engine(sites: "Sites", *run: Any) -> "Fitted":
        return federate(EngineGrid(sites, flower, cores), sites, *run)

    return engine
