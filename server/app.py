"""The coordinator's Flower entry.

`fedts deploy coordinator DIR --app .` runs it for real sites, and `flwr run .` for simulated ones.
"""

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from fedts.apps import coordinate

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Coordinate one run. Add what should follow it, such as a copy of DIR/coordinator/result."""
    coordinate(grid, context)
