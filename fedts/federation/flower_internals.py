"""Every name that fedts takes from outside Flower's public API, and the reason that flwr is pinned.

To move to another release of Flower, check these. Each is imported on first use, so that a
simulation does not wait for what only a deployment or Ray needs.
"""

from importlib import import_module
from typing import TYPE_CHECKING

_HOMES = {
    # Any `Grid` needs a run, and any `Message` the identity of the task that makes it.
    "Run": "flwr.supercore.run",
    "TaskIdentity": "flwr.supercore.task_identity",
    # The simulation engine on Ray.
    "run_simulation": "flwr.simulation",
    # What the `flwr` command does: bundle an app, register nodes, start and follow a run.
    "ControlHttpClient": "flwr.supercore.control",
    "Fab": "flwr.proto.fab_pb2",
    "ListNodesRequest": "flwr.proto.control_pb2",
    "ListRunsRequest": "flwr.proto.control_pb2",
    "RegisterNodeRequest": "flwr.proto.control_pb2",
    "StartRunRequest": "flwr.proto.control_pb2",
    "UnregisterNodeRequest": "flwr.proto.control_pb2",
    "build_fab_from_disk": "flwr.cli.build",
    "build_fab_from_files": "flwr.cli.build",
    # What `flower-superexec` does: take a task, and run an app for it.
    "AcquireTaskRequest": "flwr.proto.runtime_pb2",
    "RuntimeHttpClient": "flwr.supercore.runtime",
    "TaskType": "flwr.supercore.constant",
    "run_clientapp": "flwr.supernode.runtime.run_clientapp",
}

if TYPE_CHECKING:
    from flwr.cli.build import build_fab_from_disk as build_fab_from_disk
    from flwr.cli.build import build_fab_from_files as build_fab_from_files
    from flwr.proto.control_pb2 import ListNodesRequest as ListNodesRequest
    from flwr.proto.control_pb2 import ListRunsRequest as ListRunsRequest
    from flwr.proto.control_pb2 import RegisterNodeRequest as RegisterNodeRequest
    from flwr.proto.control_pb2 import StartRunRequest as StartRunRequest
    from flwr.proto.control_pb2 import UnregisterNodeRequest as UnregisterNodeRequest
    from flwr.proto.fab_pb2 import Fab as Fab
    from flwr.proto.runtime_pb2 import AcquireTaskRequest as AcquireTaskRequest
    from flwr.simulation import run_simulation as run_simulation
    from flwr.supercore.constant import TaskType as TaskType
    from flwr.supercore.control import ControlHttpClient as ControlHttpClient
    from flwr.supercore.run import Run as Run
    from flwr.supercore.runtime import RuntimeHttpClient as RuntimeHttpClient
    from flwr.supercore.task_identity import TaskIdentity as TaskIdentity
    from flwr.supernode.runtime.run_clientapp import run_clientapp as run_clientapp
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(_HOMES[name]), name)
