"""A site's process, in place of Flower's SuperNode: `python -m` this, with the HOST:PORT.

A SuperNode asks for work every 3 seconds, starts Python anew for each message, and runs whatever
app it is sent. This asks often while a run is under way and answers in one process. At a guarded
site it runs the installed fedts and nothing else.
"""

import contextlib
import math
import signal
import sys
import threading
import time
import traceback

import httpx
from flwr.app import Context, Error, Message, RecordDict
from flwr.clientapp import ClientApp

from fedts.federation import flower_internals as flower
from fedts.federation.deploy import site
from fedts.federation.deploy.fleet import HEARTBEAT_S, Fleet
from fedts.federation.deploy.folders import PROBLEM, SiteFolder
from fedts.federation.deploy.keys import private_key
from fedts.federation.deploy.link import INSTALLED_APP
from fedts.federation.deploy.transport import Arrival, TransferError, pause

_CLIENT_RAISED = 2
_RETRY_S = 1.0
_NO_APP = (
    "the coordinator sent an app, and a guarded site runs only the fedts that it has installed"
)


class Node:
    """Answers the messages that come over `fleet` for the site in `folder`."""

    def __init__(self, folder: SiteFolder, fleet: Fleet) -> None:
        self.folder, self.fleet, self._guarded = folder, fleet, folder.policy() is not None
        self._app: tuple[ClientApp | None, Context] | None = None
        self._last: tuple[object, RecordDict] | None = None
        self._trouble = ""

    def serve(self) -> None:
        """Answer until the run is over for this site, and connect again whenever need be."""
        threading.Thread(target=self._beat, daemon=True).start()
        began, last_wait = time.monotonic(), 0.0
        try:
            while not self.folder.recall("outcome"):
                try:
                    asked = time.monotonic()
                    if self.turn():
                        began, last_wait = time.monotonic(), asked - began
                    pause(began, last_wait)
                except (httpx.HTTPError, TransferError) as error:
                    self._recover(error)
        finally:
            with contextlib.suppress(httpx.HTTPError, TransferError):
                self.fleet.disconnect()

    def turn(self) -> bool:
        """Answer the next message; return whether there was one."""
        if not self.fleet.node.node_id:
            self.fleet.connect()
            self.folder.contact.touch()
            self._app, self._trouble = None, ""
        if (news := self.fleet.announced()) is None:
            return False
        self.fleet.send(self._answer(*news))
        return True

    def _answer(self, told: Message, arrival: Arrival) -> Message:
        run = told.metadata.run_id
        flower.TaskIdentity.run_id, flower.TaskIdentity.task_id = run, 1
        flower.TaskIdentity.node_id = self.fleet.node.node_id
        print("Receiving:", ascii(told.metadata.message_type[:40]))
        try:
            message = self.fleet.receive(run, arrival)
        except TransferError as error:
            return site.refusal(self.folder, told, str(error))
        try:
            if self._app is None or self._app[1].run_id != run:
                self._app = self._load(run)
            app, context = self._app
            if app is None:
                self.folder.store("outcome", {"failure": f"This site refused the run: {_NO_APP}."})
                return site.refusal(self.folder, told, _NO_APP)
            # A request that is sent again, because the reply was slow or lost, is not worked again.
            asked = run, message.metadata.message_type, message.content.object_id
            if self._last and self._last[0] == asked:
                return Message(self._last[1], reply_to=message)
            reply = app(message, context)
        except (httpx.HTTPError, TransferError):
            raise
        except Exception:  # noqa: BLE001 - a user's app, or a message of no known type
            traceback.print_exc()
            return Message(Error(_CLIENT_RAISED, "its app failed; see its node.log"), reply_to=told)
        if reply.has_content() and site.ENVELOPE in message.content:
            self._last = asked, reply.content
        return reply

    def _load(self, number: int) -> tuple[ClientApp | None, Context]:
        """Return a run's ClientApp, or None if this site will not run it, and its context."""
        run = self.fleet.run(number)
        context = Context(number, self.fleet.node.node_id, {}, RecordDict(), {})
        if run.fab_id == INSTALLED_APP:
            return site.app, context
        if self._guarded:
            return None, context
        bundle = self.fleet.bundle(run)
        flower.install_from_fab(bundle, skip_prompt=True)
        context.run_config = flower.get_fused_config_from_fab(bundle, run)
        load = flower.get_load_client_app_fn("", None, True)
        return load(run.fab_id, run.fab_version, run.fab_hash), context

    def _recover(self, error: Exception) -> None:
        """Sign on again, which has the coordinator send the open request again."""
        if (trouble := f"{type(error).__name__}: {error}".partition("\n")[0]) != self._trouble:
            print(trouble)
            self._trouble = trouble
        if isinstance(error, TransferError):
            self.folder.note(f"{PROBLEM}Dropped a message, because {error}.")
        time.sleep(_RETRY_S)
        if (node := self.fleet.node).node_id:
            try:
                self.fleet.disconnect()
            except httpx.TransportError:
                self.fleet.node = node  # there is no network, so the SuperLink may know it still
            except (httpx.HTTPError, TransferError):
                pass

    def _beat(self) -> None:
        while True:
            time.sleep(HEARTBEAT_S / 3)
            with contextlib.suppress(httpx.HTTPError, TransferError, OSError):
                if self.fleet.node.node_id and self.fleet.beat():
                    self.folder.contact.touch()


def main(address: str) -> None:
    """Serve the site whose folder the environment names."""
    signal.signal(signal.SIGTERM, signal.default_int_handler)
    folder = SiteFolder.of_this_process()
    limit = policy.max_message_mb * 1e6 if (policy := folder.policy()) else math.inf
    with contextlib.suppress(KeyboardInterrupt):
        Node(folder, Fleet(address, folder.authority, private_key(folder), limit)).serve()


if __name__ == "__main__":
    main(sys.argv[1])
