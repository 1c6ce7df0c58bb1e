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
    # Records as bytes, for Ray's actors.
    "recorddict_pb2": "flwr.proto",
    "recorddict_from_proto": "flwr.common.serde",
    "recorddict_to_proto": "flwr.common.serde",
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
    # What `flower-superexec` does: take a task for an app.
    "AcquireTaskRequest": "flwr.proto.runtime_pb2",
    "RuntimeHttpClient": "flwr.supercore.runtime",
    "TaskType": "flwr.supercore.constant",
    # What `flower-supernode` does: sign requests, move messages as objects, and load an app.
    "fab_pb2": "flwr.proto",
    "fleet_pb2": "flwr.proto",
    "heartbeat_pb2": "flwr.proto",
    "message_pb2": "flwr.proto",
    "node_pb2": "flwr.proto",
    "run_pb2": "flwr.proto",
    "runtime_pb2": "flwr.proto",
    "NodeAuthHttpInterceptor": "flwr.supernode.node_auth_http_interceptor",
    "DecodeError": "flwr.supercore.protobuf.client",
    "ProtobufRequestContext": "flwr.supercore.protobuf.client",
    "get_all_nested_objects": "flwr.supercore.inflatable.inflatable_object",
    "get_object_id": "flwr.supercore.inflatable.inflatable_object",
    "get_object_tree": "flwr.supercore.inflatable.inflatable_object",
    "iterate_object_tree": "flwr.supercore.inflatable.inflatable_object",
    "inflate_object_from_contents": "flwr.supercore.inflatable.inflatable_utils",
    "message_from_proto": "flwr.common.serde",
    "message_to_proto": "flwr.common.serde",
    "run_from_proto": "flwr.common.serde",
    "remove_content_from_message": "flwr.app.message",
    "get_fused_config_from_fab": "flwr.common.config",
    "get_load_client_app_fn": "flwr.clientapp.utils",
    "install_from_fab": "flwr.cli.install",
}

if TYPE_CHECKING:
    from flwr.app.message import remove_content_from_message as remove_content_from_message
    from flwr.cli.build import build_fab_from_disk as build_fab_from_disk
    from flwr.cli.build import build_fab_from_files as build_fab_from_files
    from flwr.cli.install import install_from_fab as install_from_fab
    from flwr.clientapp.utils import get_load_client_app_fn as get_load_client_app_fn
    from flwr.common.config import get_fused_config_from_fab as get_fused_config_from_fab
    from flwr.common.serde import message_from_proto as message_from_proto
    from flwr.common.serde import message_to_proto as message_to_proto
    from flwr.common.serde import recorddict_from_proto as recorddict_from_proto
    from flwr.common.serde import recorddict_to_proto as recorddict_to_proto
    from flwr.common.serde import run_from_proto as run_from_proto
    from flwr.proto import fab_pb2 as fab_pb2
    from flwr.proto import fleet_pb2 as fleet_pb2
    from flwr.proto import heartbeat_pb2 as heartbeat_pb2
    from flwr.proto import message_pb2 as message_pb2
    from flwr.proto import node_pb2 as node_pb2
    from flwr.proto import recorddict_pb2 as recorddict_pb2
    from flwr.proto import run_pb2 as run_pb2
    from flwr.proto import runtime_pb2 as runtime_pb2
    from flwr.proto.control_pb2 import ListNodesRequest as ListNodesRequest
    from flwr.proto.control_pb2 import ListRunsRequest as ListRunsRequest
    from flwr.proto.control_pb2 import RegisterNodeRequest as RegisterNodeRequest
    from flwr.proto.control_pb2 import StartRunRequest as StartRunRequest
    from flwr.proto.control_pb2 import UnregisterNodeRequest as UnregisterNodeRequest
    from flwr.proto.fab_pb2 import Fab as Fab
    from flwr.proto.runtime_pb2 import AcquireTaskRequest as AcquireTaskRequest
    from flwr.supercore.constant import TaskType as TaskType
    from flwr.supercore.control import ControlHttpClient as ControlHttpClient
    from flwr.supercore.inflatable.inflatable_object import (
        get_all_nested_objects as get_all_nested_objects,
    )
    from flwr.supercore.inflatable.inflatable_object import get_object_id as get_object_id
    from flwr.supercore.inflatable.inflatable_object import get_object_tree as get_object_tree
    from flwr.supercore.inflatable.inflatable_object import (
        iterate_object_tree as iterate_object_tree,
    )
    from flwr.supercore.inflatable.inflatable_utils import (
        inflate_object_from_contents as inflate_object_from_contents,
    )
    from flwr.supercore.protobuf.client import (  # type: ignore[attr-defined]
        DecodeError as DecodeError,
    )
    from flwr.supercore.protobuf.client import ProtobufRequestContext as ProtobufRequestContext
    from flwr.supercore.run import Run as Run
    from flwr.supercore.runtime import RuntimeHttpClient as RuntimeHttpClient
    from flwr.supercore.task_identity import TaskIdentity as TaskIdentity
    from flwr.supernode.node_auth_http_interceptor import (
        NodeAuthHttpInterceptor as NodeAuthHttpInterceptor,
    )
else:

    def __getattr__(name: str) -> object:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        if name.endswith("_pb2"):
            return import_module(f"{_HOMES[name]}.{name}")
        return getattr(import_module(_HOMES[name]), name)


def runtime_client(grid: object) -> "RuntimeHttpClient | None":
    """Return the connection to the SuperLink that a deployment's `Grid` holds."""
    return getattr(grid, "_runtime_client", None)
