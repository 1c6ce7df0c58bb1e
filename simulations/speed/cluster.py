"""A Ray cluster on loopback, with one core a node. It runs until its standard input closes."""

import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from fedts.federation.engines.ray_runtime import node_options, own_home, ray_switches


@contextmanager
def local_cluster(nodes: int) -> Iterator[str]:
    """Run a cluster in a process of its own, and yield its address."""
    with tempfile.TemporaryDirectory() as home:
        env = os.environ | own_home(Path(home)) | ray_switches(alone=True)
        command, pipe = [sys.executable, __file__, str(nodes)], subprocess.PIPE
        with subprocess.Popen(command, env=env, stdin=pipe, stdout=pipe, text=True) as head:
            if not (address := head.stdout and head.stdout.readline().strip()):
                sys.exit("The Ray cluster did not start.")
            yield address


def _serve(nodes: int) -> None:
    # `ray start` would report to Ray's makers that usage statistics are off; this does not.
    from ray.cluster_utils import Cluster

    cluster = Cluster()
    try:
        for _ in range(nodes):
            cluster.add_node(**node_options(1), node_ip_address="127.0.0.1")
        print(cluster.address, flush=True)
        sys.stdin.read()
    finally:
        cluster.shutdown()  # type: ignore[no-untyped-call]


if __name__ == "__main__":
    _serve(int(sys.argv[1]))
