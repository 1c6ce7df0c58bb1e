"""The real ServerApp and ClientApp, joined by a direct call in place of Flower's processes."""

import itertools

from flwr.app import Context, RecordDict
from flwr.proto.node_pb2 import NodeInfo

from fedts.federation.deploy import server, site
from fedts.federation.deploy.folders import FOLDER_VARIABLE, CoordinatorFolder
from fedts.federation.deploy.keys import roster
from fedts.federation.engines.local import claim_identity
from tests.federation.deploy import rig


class Wire:
    """What `SiteGrid` uses of the runtime. `meddle` may replace a reply, or lose it with None."""

    def __init__(self, root, monkeypatch, meddle=lambda name, message, reply: reply):
        claim_identity()
        self.root, self.monkeypatch, self.meddle = root, monkeypatch, meddle
        self.keys = dict(enumerate(roster(CoordinatorFolder.open(root)).items(), 100))
        self.offline, self.connects = set(), dict.fromkeys("abcd", 0)
        self.replies, self.tickets = {}, map(str, itertools.count())

    def get_nodes(self):
        return [
            NodeInfo(node_id=node, public_key=key, last_activated_at=str(self.connects.get(name)))
            for node, (key, name) in self.keys.items()
            if name not in self.offline
        ]

    def push_messages(self, messages):
        tickets = []
        for message in messages:
            node, ticket = message.metadata.dst_node_id, next(self.tickets)
            name, message.metadata.__dict__["_message_id"] = self.keys[node][1], ticket
            with self.monkeypatch.context() as patch:
                patch.setenv(FOLDER_VARIABLE, str(self.root / "sites" / name))
                patch.chdir(self.root / "sites" / name)
                reply = site.app(message, Context(1, node, {}, RecordDict(), {}))
            self.replies[ticket] = self.meddle(name, message, reply)
            tickets.append(ticket)
        return tickets

    def pull_messages(self, tickets):
        return [reply for ticket in tickets if (reply := self.replies.pop(ticket, None))]

    def run(self):
        self.monkeypatch.setenv(FOLDER_VARIABLE, str(self.root / "coordinator"))
        server.coordinate(self)
        return rig.result(self.root / "coordinator")[0]


def round_of(message):
    return message.content.config_records.get("config", {}).get("server-round")
