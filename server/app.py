"""The coordinator's Flower entry. Run it with `fedts deploy coordinator DIR --app .`."""

from flwr.app import Context
from flwr.serverapp import Grid, ServerApp

from fedts.federation.deploy.server import coordinate

app = ServerApp()


@app.main()
def main(grid: Grid, context: Context) -> None:
    """Coordinate one run. Add what should follow it, such as a copy of DIR/coordinator/result."""
    coordinate(grid)
