"""Federated training on Flower. Outside this package, only `fedts.apps` imports flwr.

A coordinator (Flower's ServerApp) sends shared weights to clients and combines their updates. It
reaches them through a `Grid`, Flower's interface for sending messages to nodes.

protocol            the messages, and so all that leaves a client
server, strategy    the coordinator: the loop over rounds; sampling, screening and the quorum
client              a client's answer to each message
rules, privacy      how updates become the next weights (a new strategy goes here), and their noise
selection           choosing past covariates from the clients' pooled scores
engines/            grids that simulate the clients
deploy/             the same run with real sites, each on its own machine
flower_internals    every import from outside Flower's public API
flwr_run            names kept for users' copies of the released apps
"""

import os

# Flower reads these when it is imported; unset, it reports usage and looks for updates.
os.environ.setdefault("FLWR_TELEMETRY_ENABLED", "0")
os.environ.setdefault("FLWR_DISABLE_UPDATE_CHECK", "1")
os.environ.setdefault("FLWR_DISABLE_RUNTIME_DEPENDENCY_INSTALLATION", "1")
