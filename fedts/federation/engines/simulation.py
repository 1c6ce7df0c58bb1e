"""Run a whole federation, in worker processes or on Ray."""

import hashlib
from collections.abc import Sequence
from pathlib import Path

from flwr.app import Context, RecordDict

from fedts.data.panel import Sites
from fedts.errors import SettingsError, TrainingError
from fedts.features.selection import Poll
from fedts.federation.engines.local import SERVER_NODE, Host, LocalGrid
from fedts.federation.engines.ray_grid import RayGrid
from fedts.federation.engines.ray_runtime import ray_running
from fedts.federation.rules import rule_for
from fedts.federation.selection import poll
from fedts.federation.server import Coordinator, server_app
from fedts.history import Progress, no_progress
from fedts.inference.fitted import Fitted
from fedts.models.client import Client
from fedts.models.custom import only_here
from fedts.models.hybrid import Hybrid
from fedts.models.spec import ModelSpec
from fedts.settings import Settings
from fedts.workers import Workers


def simulate(
    sites: Sites,
    spec: ModelSpec,
    workers: int,
    progress: Progress = no_progress,
    checkpoint: Path | None = None,
    grid_type: type[LocalGrid] = LocalGrid,
) -> Fitted:
    """Train on `sites`, each client's series by its name, in `workers` local processes."""
    rule_for(spec.settings)  # refuse a bad strategy before any process starts
    with Workers(workers, Host, sites) as pool:
        return federate(grid_type(sites, pool, workers), sites, spec, progress, checkpoint)


def simulate_on_ray(
    sites: Sites,
    spec: ModelSpec,
    workers: int,
    progress: Progress = no_progress,
    checkpoint: Path | None = None,
    address: str | None = None,
) -> Fitted:
    """As `simulate`, on a new Ray of `workers` cores or on the Ray cluster at `address`."""
    rule_for(spec.settings)
    if only_here(spec.settings.backbone):
        raise SettingsError(
            f"Ray's workers cannot import the backbone {spec.settings.backbone!r}. Define it in a "
            "module of its own, or use --engine local."
        )
    with ray_running(workers, address) as cores:
        if not (count := min(cores, len(sites))):
            raise TrainingError(f"The Ray cluster at {address} has no cores. Add a node with some.")
        return federate(RayGrid(sites, spec.timeline, count), sites, spec, progress, checkpoint)


def federate(
    grid: LocalGrid,
    sites: Sites,
    spec: ModelSpec,
    progress: Progress,
    checkpoint: Path | None = None,
) -> Fitted:
    """Run every round over `grid`; return the shared weights with each client's final state."""
    data = _digest(sites, spec) if checkpoint else ""
    coordinator = Coordinator(Hybrid(spec), progress, checkpoint, grid.states, data)
    server_app(lambda _: coordinator)(grid, Context(1, SERVER_NODE, {}, RecordDict(), {}))
    clients = [Client.of(name, series, spec, grid.states[name]) for name, series in sites.items()]
    held_back = [line.validation for line in coordinator.log if line.held_back]
    validation = held_back[-1] if held_back else None
    return Fitted(
        coordinator.model,
        coordinator.shared,
        clients,
        coordinator.log,
        validation,
        coordinator.traffic,
        _notes(coordinator, grid, clients),
    )


def simulate_poll(sites: Sites, names: Sequence[str], settings: Settings) -> Poll:
    """Have each client score the past covariates `names` by Selego, and pool the scores.

    It runs in this process, since a worker takes longer to start than the scoring does.
    """
    with Workers(1, Host, sites) as pool:
        grid = LocalGrid(sites, pool, 1)
        return poll(grid, grid.names, names, settings)


def _notes(coordinator: Coordinator, grid: LocalGrid, clients: list[Client]) -> list[str]:
    settings, log = coordinator.model.spec.settings, coordinator.log
    names = {f"node {n}": name for n, name in grid.names.items() if n not in coordinator.members}
    notes = [
        f"Client {names.get(label, label)!r} did not finish, because {reason}. It forecasts with "
        "the shared weights, but its intervals are not calibrated."
        for label, reason in sorted(coordinator.unfinished_clients.items())
    ]
    if settings.finetune and coordinator.model.spec.share_limit is None:
        tuned = sum(client.weights is not None for client in clients)
        notes.append(f"Fine-tuning helped {tuned} of {len(clients)} clients, which keep it.")
    if log and log[-1].epsilon is not None:
        notes.append(
            f"The shared weights are private for each client at epsilon {log[-1].epsilon:.3g}, "
            f"delta {settings.delta:g}. That does not cover the log, these notes, the clients' "
            "own files and forecasts, or, without secure_aggregation, what the coordinator sees."
        )
    return notes


def _digest(sites: Sites, spec: ModelSpec) -> str:
    total = hashlib.sha256()
    for name, held in sites.items():
        for one in held:
            label = name, one.id, spec.timeline.encode(one.start), len(one), one.static
            total.update((ascii(label) + one.region).encode())
            for values in (one.y, one.past, one.future):
                total.update(values.tobytes())
    return total.hexdigest()
