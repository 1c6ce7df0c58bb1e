"""nginx in front of the SuperLink, publishing the routes that sites need and no others."""

import shutil
import socket
import string
from importlib import resources

from fedts.errors import SettingsError, TrainingError
from fedts.federation.deploy.folders import CoordinatorFolder, CoordinatorOptions
from fedts.federation.deploy.processes import Process
from fedts.files import write_bytes


class _Template(string.Template):
    delimiter = "@"  # nginx has its own use for $


def check_proxy(options: CoordinatorOptions) -> None:
    """Refuse, before anything starts, what would keep the proxy from starting."""
    _nginx()
    try:
        socket.create_server((options.listen, options.port)).close()
    except OSError as error:
        raise SettingsError(
            f"Cannot listen on {options.listen}:{options.port}: {error.strerror}. "
            "Free that port, or choose another with --listen and --port."
        ) from error


def start_proxy(folder: CoordinatorFolder, options: CoordinatorOptions, link_port: int) -> Process:
    """Publish the SuperLink that listens on loopback at `link_port`."""
    template = resources.files(__package__).joinpath("nginx.conf").read_text(encoding="utf-8")
    values = {"listen": options.listen, "port": options.port, "link_port": link_port}
    path = folder.state / "proxy" / "nginx.conf"
    write_bytes(path, _Template(template).safe_substitute(values).encode())
    return Process("proxy", [_nginx(), "-e", "stderr", "-p", path.parent, "-c", path], folder)


def _nginx() -> str:
    found = shutil.which("nginx") or shutil.which("nginx", path="/usr/sbin:/usr/local/sbin")
    if not found:
        raise TrainingError(
            "The coordinator needs nginx, which keeps Flower's Control API off its port. Install "
            "it (apt-get install nginx), or use the image. `fedts deploy run` needs neither."
        )
    return found
