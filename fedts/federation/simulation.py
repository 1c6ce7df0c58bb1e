"""Run a whole federation on this machine."""

from flwr.app import Context, RecordDict

from fedts.errors import TrainingError
from fedts.federation.grid import SERVER_NODE, Host, LocalGrid, Sites
from fedts.federation.server import Coordinator, server_app
from fedts.models.hybrid import Hybrid
from fedts.models.spec import Spec
from fedts.training.client import Client
from fedts.training.fitted import Fitted
from fedts.training.log import Progress, no_progress
from fedts.workers import Workers


def simulate(sites: Sites, spec: Spec, workers: int, progress: Progress = no_progress) -> Fitted:
    """Run the ServerApp against `sites`, and gather the clients as they are left."""
    coordinator = Coordinator(Hybrid(spec), progress)
    with Workers(workers, Host, sites) as pool:
        grid = LocalGrid(sites, pool, workers)
        server_app(lambda _: coordinator)(grid, Context(1, SERVER_NODE, {}, RecordDict(), {}))
    unjoined = {f"node {node}": name for node, name in grid.names.items()}
    for label, reason in coordinator.unsettled.items():
        name = label if label in sites else unjoined[label]
        raise TrainingError(
            f"Client {name!r} has no model to forecast with, because {reason}. "
            "Raise --deadline if it was late."
        )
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
    )
