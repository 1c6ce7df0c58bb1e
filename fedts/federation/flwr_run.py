"""The names that users' copies of `server/app.py` and `clients/app.py` from fedts 0.1 import.

Those copies also import `deploy.server.coordinate` and `deploy.site.site_app`, which must therefore
stay where they are. New code uses `fedts.apps`.
"""

from fedts.apps import coordinate
from fedts.federation.engines.flwr_run import nodes_app, simulating

__all__ = ["coordinate", "nodes_app", "simulating"]
