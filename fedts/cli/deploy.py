"""`fedts deploy` and its commands."""

import argparse
import shlex
import shutil
from collections.abc import Callable
from pathlib import Path

from fedts.cli.flags import (
    DATA_HELP,
    Commands,
    add_command,
    add_flags,
    add_init,
    given,
    settings_from,
)
from fedts.console import say
from fedts.data.options import ReadOptions
from fedts.errors import FedtsError

_ROOT = "folder that `fedts deploy init` wrote"


def register(commands: Commands) -> None:
    """Add the commands."""
    deploy = add_command(commands, "deploy", "Train across hosts on Flower's own runtime.")
    actions = deploy.add_subparsers(title="commands", metavar="COMMAND", required=True)

    def action(
        run: Callable[[argparse.Namespace], None], folder: str = _ROOT
    ) -> argparse.ArgumentParser:
        parser = add_command(actions, run.__name__.lstrip("_"), run.__doc__ or "")
        parser.add_argument("folder", metavar="DIR", type=_path, help=folder)
        parser.set_defaults(run=run)
        return parser

    init = action(_init, "folder to write")
    init.add_argument(
        "--sites",
        type=int,
        metavar="N",
        help="write N sites that trust the coordinator; without it, sites enrol",
    )
    init.add_argument("--data", help=f"to split over the sites for a trial: {DATA_HELP}")
    init.add_argument(
        "--host",
        action="append",
        default=[],
        help="name or IPv4 address of the coordinator; sites use the first (default: 127.0.0.1)",
    )
    init.add_argument("--port", type=int, metavar="N", help="coordinator's port (default: 8443)")
    init.add_argument("--if-missing", action="store_true", help="do nothing if DIR is set up")
    add_init(init, ", in every run")
    add_flags(init, skip=("mode", "workers", "engine", "ray_address"))

    action(_invite)
    enrol = action(_enrol, "folder to write; its name is the site's")
    enrol.add_argument("invitation", metavar="INVITATION", type=_path, help="invitation.toml")
    enrol.add_argument("--name", help="name of the site, if not the folder's")
    enrol.add_argument("--data", type=_path, help="file or folder with this site's series")
    add_flags(enrol, ReadOptions)
    admit = action(_admit)
    admit.add_argument("keys", metavar="NAME.pub", type=_path, nargs="*", help="sites' public keys")
    pin = action(_pin, "the site's own folder")
    pin.add_argument("roster", metavar="ROSTER", type=_path, help="roster.toml")
    pin.add_argument("--fingerprint", help="refuse a roster with any other")

    run, coordinator = action(_run), action(_coordinator, f"{_ROOT}, or its coordinator folder")
    for parser in (run, coordinator):
        add_init(parser, ", in this run")
        parser.add_argument("--fresh", action="store_true", help="discard an unfinished run")
        parser.add_argument(
            "--app", type=_path, metavar="FOLDER", help="your own Flower app, such as a checkout"
        )
    coordinator.add_argument("--listen", metavar="ADDRESS", help="overrides coordinator.toml")
    coordinator.add_argument("--port", type=int, metavar="N", help="overrides coordinator.toml")
    site = action(_site, "the site's own folder")
    site.add_argument("--coordinator", metavar="HOST:PORT", help="overrides site.toml")
    for parser in (action(_add), action(_revoke)):
        parser.add_argument("name", metavar="NAME", help="name of the site")
    action(_status, "folder of a coordinator or of a site")


def _path(text: str) -> Path:
    return Path(text).expanduser()


def _init(arguments: argparse.Namespace) -> None:
    """Write the coordinator's folder and compose.yaml, and with --sites a folder for each site."""
    settings_from(arguments)

    from fedts.federation.deploy.create import init
    from fedts.federation.deploy.folders import CoordinatorFolder

    root, data = arguments.folder, arguments.data
    if arguments.if_missing and (root / "coordinator" / CoordinatorFolder.CONFIG).exists():
        say([f"{root} is a deployment already, and stays as it is."])
        return
    where = {"hosts": arguments.host, "port": arguments.port}
    say(init(root, given(arguments), arguments.sites, data=data, **where))
    _start_from(arguments.init, CoordinatorFolder.open(root).usual_start)
    if arguments.sites is None:
        say(
            [
                f"Wrote {root}.",
                f"Send {root}/coordinator/invitation.toml to each site, for `enrol`.",
            ]
        )
        return
    if data is None:
        say([f"Put each site's series in {root}/sites/NAME/data, or name them in its site.toml."])
    say([f"Wrote {root}. To try it on this machine: fedts deploy run {shlex.quote(str(root))}"])


def _invite(arguments: argparse.Namespace) -> None:
    """Write the invitation with which a guarded site enrols; `init` does so too."""
    from fedts.federation.deploy.enrolment import invite

    say(invite(arguments.folder))


def _enrol(arguments: argparse.Namespace) -> None:
    """At a site: make its own key, and the folder of a site that need not trust the coordinator."""
    from fedts.federation.deploy.enrolment import enrol

    data = {} if arguments.data is None else {"data": str(arguments.data.absolute())}
    say(enrol(arguments.folder, arguments.invitation, arguments.name, given(arguments) | data))


def _admit(arguments: argparse.Namespace) -> None:
    """At the coordinator: let enrolled sites in by their public keys, and write the roster."""
    from fedts.federation.deploy.enrolment import admit

    say(admit(arguments.folder, arguments.keys))


def _pin(arguments: argparse.Namespace) -> None:
    """At a guarded site: fix the roster of sites that it will be summed with."""
    from fedts.federation.deploy.enrolment import pin

    say(pin(arguments.folder, arguments.roster, arguments.fingerprint))


def _start_from(model: str | None, copy: Path) -> None:
    if model:
        from fedts.storage.export import export, open_model

        export(open_model(model), copy)


def _start_this_run_from(arguments: argparse.Namespace) -> None:
    from fedts.federation.deploy.folders import CoordinatorFolder

    copy = CoordinatorFolder.open(arguments.folder).start
    shutil.rmtree(copy, ignore_errors=True)
    _start_from(arguments.init, copy)


def _run(arguments: argparse.Namespace) -> None:
    """Run the coordinator and every site as processes on this machine."""
    from fedts.federation.deploy.services import trial

    _start_this_run_from(arguments)
    written = trial(arguments.folder, arguments.app, fresh=arguments.fresh)
    say(f"Wrote {file}." for file in written)


def _coordinator(arguments: argparse.Namespace) -> None:
    """Coordinate one run, or continue an unfinished one."""
    from fedts.federation.deploy.folders import CoordinatorFolder
    from fedts.federation.deploy.services import CoordinatorService, serve

    folder, flags = CoordinatorFolder.open(arguments.folder), vars(arguments)
    changes = {key: flags[key] for key in ("listen", "port") if flags[key] is not None}
    options = folder.options().replace(**changes)
    _start_this_run_from(arguments)
    serve(CoordinatorService(folder, options, arguments.app, fresh=arguments.fresh))


def _site(arguments: argparse.Namespace) -> None:
    """Take part in one run, and write this site's model and forecast."""
    from fedts.federation.deploy.folders import SiteFolder
    from fedts.federation.deploy.services import SiteService, serve

    folder = SiteFolder.open(arguments.folder)
    options = folder.options()
    if arguments.coordinator is not None:
        options = options.replace(coordinator=arguments.coordinator)
    serve(SiteService(folder, options.coordinator))


def _add(arguments: argparse.Namespace) -> None:
    """Write the folder of one more site that trusts the coordinator."""
    from fedts.federation.deploy.create import add

    say(add(arguments.folder, arguments.name))


def _revoke(arguments: argparse.Namespace) -> None:
    """Shut a site out, even during a run."""
    from fedts.federation.deploy.create import revoke

    say(revoke(arguments.folder, arguments.name))


def _status(arguments: argparse.Namespace) -> None:
    """Show the last line of the log, and fail unless the processes run and are connected."""
    from fedts.federation.deploy.folders import RUNNING, CoordinatorFolder, SiteFolder

    is_site = (arguments.folder / SiteFolder.CONFIG).exists()
    state, line = (SiteFolder if is_site else CoordinatorFolder).open(arguments.folder).status()
    if state != RUNNING:
        raise FedtsError(f"{state}. {line}")
    print(f"{state}. {line}")
