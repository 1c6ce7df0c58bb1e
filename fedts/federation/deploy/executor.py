"""Run a site's ClientApp for each message: `python -m` this, with the SuperNode's HOST:PORT.

It replaces Flower's SuperExec, which starts Python anew for each message, and the imports take far
longer than a round's work. This imports once and forks, so each message still has its own process.
"""

import multiprocessing
import sys
import time

import httpx
import numba
import numpy as np
import torch

import fedts.federation.deploy.site  # noqa: F401 - for the forks
from fedts.federation.flower_internals import (
    AcquireTaskRequest,
    RuntimeHttpClient,
    TaskType,
    run_clientapp,
)

_POLL_S = 0.25


def serve(address: str) -> None:
    """Run the ClientApp for each message, until the SuperNode at `address` is gone."""
    numba.njit(lambda x: x)(0)  # numba takes a second to set itself up, even for a cached kernel
    node = RuntimeHttpClient.from_server_address(address, True, None, [])
    request = AcquireTaskRequest(supported_task_types=[TaskType.CLIENT_APP])
    while True:
        try:
            token = node.AcquireTask(request).token
        except httpx.HTTPError as error:
            # Never try again: anyone could take over the port, and send code from it.
            sys.exit(f"The SuperNode is gone: {error}")
        if token:
            multiprocessing.get_context("fork").Process(
                None, _answer, args=(address, token)
            ).start()
        time.sleep(_POLL_S)


def _answer(address: str, token: str) -> None:
    # Otherwise a user's own code would draw the same numbers for every message.
    np.random.seed()  # noqa: NPY002
    torch.seed()
    run_clientapp(address, token, insecure=True, runtime_dependency_install=False)


if __name__ == "__main__":
    serve(sys.argv[1])
