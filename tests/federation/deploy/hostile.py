"""A coordinator that misbehaves towards four guarded sites, a to d, and notes what they answer."""

import json
from dataclasses import replace

import numpy as np
from flwr.app import Array, ArrayRecord, ConfigRecord, Message, RecordDict
from flwr.serverapp import ServerApp

from fedts.federation import masking, protocol
from fedts.federation.deploy.agreement import CLOSE, DESCRIBE, ask
from fedts.federation.deploy.enlisting import Enlisting
from fedts.federation.deploy.folders import CoordinatorFolder
from fedts.federation.deploy.keys import roster
from fedts.federation.deploy.server import Run
from fedts.federation.deploy.site_grid import SiteGrid
from fedts.federation.masking import Cohort, Offer
from fedts.models.hybrid import Hybrid

RUN = "ab" * 16
REFUSALS = {
    "swaps a key": "the key given for b is not signed by that site",
    "swaps the site's own key": "the key given for a is not signed",
    "replays a key of another run": "not signed by that site for this run",
    "invents a site": "'ghost', which is not in its roster",
    "asks for a cohort of one": "needs 3 sites in a sum, not 1",
    "asks for a cohort of two": "needs 3 sites in a sum, not 2",
    "leaves the site out of its cohort": "does not hold the key that it made",
    "repeats a round with other weights": "has answered another request for this round",
    "repeats a round with another cohort": "has answered another request for this round",
    "goes back a round": "has answered another request for this round",
    "turns masking off in a round": "needs masking",
    "turns masking off in the settings": "needs masking",
    "asks for an unmasked count": "needs masking",
    "asks for unmasked scores": "needs masking",
    "asks for a huge model": "its max_weights is 2,000,000",
    "asks for a huge window": "'input_size' must be at most 10,000",
    "asks for endless rounds": "its max_rounds is 500",
    "asks for endless epochs": "its max_epochs is 100",
    "goes past the last round": "has only 9 rounds",
    "names a file as the time zone": "not a plain name",
    "names a backbone by its path": "no backbone 'os:system'",
    "sends weights of another size": "do not fit the model",
    "sends weights that are not finite": "not finite",
    "calls the site by another name": "its roster calls it a",
    "sends nonsense": "cannot be read",
}


class Hostile:
    def __init__(self, grid, folder):
        self.grid, self.folder, self.settings = grid, folder, folder.settings()
        self.sites = SiteGrid(grid, lambda: roster(folder), "abcd", RUN, 1)
        self.nodes = {name: node for node, name in self.sites.names.items()}
        enlisting = Enlisting(self.sites, self.settings, print)
        self.spec = enlisting.agree(RUN, 4)
        enlisting.join(self.spec)
        self.offers, self.weights = enlisting.masking.offers, Hybrid(self.spec).initial()

    def tell(self, name, kind, content):
        """Return a site's masked reply, or its reason."""
        message = Message(content, self.nodes[name], kind)
        (reply,) = self.sites.send_and_receive([message], timeout=120)
        return (
            reply.error.reason
            if reply.has_error()
            else dict(reply.content.get("masked", {})).get("words")
        )

    def train(self, name="a", number=2, among="abc", weights=None, spec=None, run=RUN, **offers):
        spec = json.dumps(self.spec.to_dict() | (spec or {}))
        config = {"spec": spec, "server-round": number, "lr-scale": 1.0, "held-back": True}
        arrays = protocol.pack_weights(self.weights if weights is None else weights)
        content = RecordDict({"config": ConfigRecord(config), "arrays": arrays})
        if among:
            cohort = Cohort(run, number, {one: self.offers[one] for one in among} | offers)
            content["cohort"] = cohort.to_record()
        return self.tell(name, protocol.TRAIN, content)

    def setting(self, **changes):
        return {"settings": self.settings.to_dict() | changes}

    def attacks(self):
        """Return what the site a says to each of `REFUSALS`, and whether some sums can be read."""
        own = masking.public_key(b"k" * 32)
        plain = replace(self.spec, settings=self.settings.replace(secure_aggregation=False))
        joining = RecordDict({"config": ConfigRecord({"spec": protocol.encode_spec(plain)})})
        zone = {"timeline": self.spec.timeline.to_dict() | {"tz": "dateutil//no/such/file"}}
        honest = [self.train(name) for name in "abc"]
        told = {
            "swaps a key": self.train(number=3, b=Offer(own, self.offers["b"].signature)),
            "swaps the site's own key": self.train(number=3, a=Offer(own)),
            "replays a key of another run": self.train(number=3, run="cd" * 16),
            "invents a site": self.train(number=3, among="ab", ghost=Offer(own)),
            "asks for a cohort of one": self.train(number=3, among="a"),
            "asks for a cohort of two": self.train(number=3, among="ab"),
            "leaves the site out of its cohort": self.train(number=3, among="bcd"),
            "repeats a round with other weights": self.train(weights=self.weights + 1),
            "repeats a round with another cohort": self.train(among="abd"),
            "goes back a round": self.train(number=1),
            "turns masking off in a round": self.train(number=3, among=""),
            "turns masking off in the settings": self.tell("a", DESCRIBE, ask(plain.settings)),
            "asks for an unmasked count": self.tell("a", protocol.JOIN, joining),
            "asks for unmasked scores": self.tell(
                "a", protocol.SCORE, protocol.ask_scores(4, 4, "mean")
            ),
            "asks for a huge model": self.train(number=3, spec=self.setting(width=4096, depth=16)),
            "asks for a huge window": self.train(number=3, spec={"input_size": 10**9}),
            "asks for endless rounds": self.train(number=3, spec={"rounds": 10**6}),
            "asks for endless epochs": self.train(number=3, spec=self.setting(epochs=10_000)),
            "goes past the last round": self.train(number=10),
            "names a file as the time zone": self.train(number=3, spec=zone),
            "names a backbone by its path": self.train(
                number=3, spec=self.setting(backbone="os:system")
            ),
            "sends weights of another size": self.train(number=3, weights=self.weights[1:]),
            "sends weights that are not finite": self.train(
                number=3, weights=self.weights * np.nan
            ),
            "calls the site by another name": self.misnamed(),
            "sends nonsense": self.train(number=3, spec={"timeline": []}),
        }
        two_faced = [self.train(name, 4, weights=self.weights + (name == "c")) for name in "abc"]
        return told | {
            "an honest sum is readable": readable(honest),
            "a repeat gets the same bytes": self.train("c", 4, weights=self.weights + 1)
            == two_faced[2],
            "a two-faced sum is readable": readable(two_faced),
        }

    def scores(self):
        content = protocol.ask_scores(4, 4, "mean")
        content["cohort"] = Cohort(RUN, 1, self.offers).to_record()
        return content

    def misnamed(self):
        names = {
            key: {"a": "b", "b": "a"}.get(name, name) for key, name in roster(self.folder).items()
        }
        sites = SiteGrid(self.grid, lambda: names, "b", RUN, 1)
        (reply,) = sites.send_and_receive([Message(ask(self.settings), 2, DESCRIBE)], timeout=120)
        return reply.error.reason

    def vast(self, chunks):
        """Send an array of many megabytes, which Flower stores as one chunk named many times."""
        data = np.zeros(chunks * 2**19 * 10, np.uint8)
        return self.tell(
            "a", protocol.TRAIN, RecordDict({"arrays": ArrayRecord({"x": Array(data)})})
        )


def readable(replies):
    return masking.unmasked(sum(np.frombuffer(one, "<u8") for one in replies), 3) is not None


def check(told, log):
    """Each attack was refused, and both sides know why."""
    for attack, why in REFUSALS.items():
        assert told[attack].startswith("it refused"), attack
        assert why in told[attack], attack
        assert why in log, attack
    assert told["an honest sum is readable"]
    assert told["a repeat gets the same bytes"]
    assert not told["a two-faced sum is readable"]


app = ServerApp()


@app.main()
def main(grid, context):
    folder = CoordinatorFolder.of_this_process()
    Run(folder, grid)._gather("abcd")
    hostile = Hostile(grid, folder)
    told = hostile.attacks() | {"sends a vast message": hostile.vast(8)}
    for name in "abc":
        hostile.tell(name, CLOSE, RecordDict({"config": ConfigRecord({"reason": ""})}))
    (folder.path / "told.json").write_text(json.dumps(told))
    folder.store("outcome", {"failure": None})
