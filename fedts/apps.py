"""What `server/app.py` and `clients/app.py` are made of. Copies of those two import only this.

Both functions serve a deployment and `flwr run .` alike, and import what they need on use.
"""

from collections.abc import Callable
from logging import INFO, getLogger
from pathlib import Path
from typing import TYPE_CHECKING

from fedts.federation.engines import flwr_run

if TYPE_CHECKING:
    from flwr.app import Context
    from flwr.clientapp import ClientApp
    from flwr.serverapp import Grid

    from fedts.data.read import Source

__all__ = ["client_app", "coordinate"]


def coordinate(grid: "Grid", context: "Context") -> None:
    """Coordinate one run, from a ServerApp's main function.

    In a deployment the run is that of the coordinator's folder. Under `flwr run .` it trains on the
    run configuration's `data` for `rounds` rounds with the horizon `h`, and saves a model in `out`.
    """
    if flwr_run.simulating():
        _simulate(grid, context)
    else:
        from fedts.federation.deploy import server

        server.coordinate(grid)


def client_app(load: "Callable[[Path], Source] | None" = None) -> "ClientApp":
    """Return the sites' ClientApp.

    `load` maps a deployed site's folder to its table: a frame, or the path of a file or a folder.
    Without it, each site reads what its site.toml names.
    """
    if flwr_run.simulating():
        return flwr_run.nodes_app()
    from fedts.federation.deploy.site import site_app

    return site_app() if load is None else site_app(lambda folder: load(folder.path))


def _simulate(grid: "Grid", context: "Context") -> None:
    engine = flwr_run.engine_behind(grid)

    from fedts.features.inputs import read_inputs
    from fedts.fitting import fit
    from fedts.settings import Settings
    from fedts.storage.model import check_destination, save

    config, log = context.run_config, getLogger("flwr").log
    settings = Settings.from_dict({"h": config["h"], "rounds": config["rounds"]})
    out = Path(str(config["out"])).expanduser().absolute()
    check_destination(out)
    panel = read_inputs(str(config["data"]), settings)
    fitted = fit(
        panel, settings, lambda *now: log(INFO, "Round %d/%d: loss %.4f", *now), engine=engine
    )
    save(fitted, out)
    for note in (*fitted.notes, f"Saved the model of {len(fitted.clients):,} clients in {out}."):
        log(INFO, "%s", note)
