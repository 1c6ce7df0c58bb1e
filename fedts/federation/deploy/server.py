"""The ServerApp of a deployment: wait for the sites, agree on a model, train, save the result."""

import json
import secrets
import shutil
import time
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass, replace

from flwr.app import ConfigRecord, Context, Message, RecordDict
from flwr.serverapp import Grid, ServerApp

from fedts.errors import FedtsError, SettingsError, TrainingError
from fedts.federation.deploy.agreement import CLOSE
from fedts.federation.deploy.enlisting import Enlisting
from fedts.federation.deploy.folders import PROBLEM, VERSION, CoordinatorFolder
from fedts.federation.deploy.keys import roster
from fedts.federation.deploy.site_grid import SiteGrid
from fedts.federation.exchange import quorum_of
from fedts.federation.rules import rule_for
from fedts.federation.secure import Masking
from fedts.federation.server import Coordinator
from fedts.files import check_output_folder, output_folder
from fedts.models.hybrid import Hybrid
from fedts.models.spec import ModelSpec
from fedts.storage.checkpoint import SNAPSHOT
from fedts.storage.export import open_model
from fedts.storage.formats import bundle, reading, stamp
from fedts.training.warm_start import warm_started

_CLOSING_S, _POLL_S = 60, 0.5
_RESULTS = ("run.json", "shared.safetensors")


@dataclass(frozen=True)
class Plan:
    """What is fixed before round 1, and kept so that an interrupted run can continue.

    `token` identifies the run to the sites. By site name, `members` gives the number of training
    examples (under `masking`, 1 for any), and `left_out` the reason why a site takes no part.
    """

    token: str
    spec: ModelSpec
    members: dict[str, int]
    left_out: dict[str, str]
    masking: Masking | None = None


class Run:
    """One attempt at a run: a new one, or the rest of the one that has a checkpoint."""

    def __init__(self, folder: CoordinatorFolder, grid: Grid) -> None:
        self.folder, self.grid, self.settings = folder, grid, folder.settings()

    def main(self) -> None:
        """Train, write the result, and tell every member that the run is over."""
        folder = self.folder
        check_output_folder(folder.path / "result", _RESULTS)
        plan = self._unfinished() or self._begin()
        sites = self._sites(
            plan.members, plan.token, least=plan.masking.least if plan.masking else 1
        )

        def progress(done: int, total: int, loss: float | None) -> None:
            line = coordinator.log[-1]
            used = (
                "void"
                if line.void
                else f"{line.sampled - len(line.rejected)} of {line.sampled} sites"
            )
            lost = "" if loss is None else f", loss {loss:.4f}"
            without = "lacked" if line.void else "went on without"
            folder.note(
                f"Round {done}/{total}: {used}{lost}, {line.seconds:.1f} s.",
                *(f"Round {done} {without} {n}: {why}." for n, why in line.rejected.items()),
            )

        coordinator = Coordinator(
            Hybrid(plan.spec), progress, folder.checkpoint, masking=plan.masking
        )
        coordinator.run(sites, {node: (n, plan.members[n]) for node, n in sites.names.items()})
        left_out = plan.left_out | coordinator.unfinished_clients
        self._write(plan, coordinator, left_out)
        folder.note(
            *(f"{name} has no model: {why}." for name, why in sorted(left_out.items())),
            f"Finished: {len(plan.members) - len(coordinator.unfinished_clients)} of "
            f"{len(plan.members) + len(plan.left_out)} sites hold their model. "
            f"The shared weights and the log of rounds are in {folder.path / 'result'}.",
        )
        folder.store("outcome", {"failure": None})
        shutil.rmtree(folder.checkpoint, ignore_errors=True)
        self._close({name: coordinator.unfinished_clients.get(name, "") for name in plan.members})

    def _unfinished(self) -> Plan | None:
        kept = self.folder.recall("plan")
        if not kept or not (self.folder.checkpoint / SNAPSHOT).exists():
            return None
        with reading(self.folder.state / "plan.json"):
            spec, given = ModelSpec.from_dict(kept["spec"]), kept["settings"]
            masking = Masking.from_dict(kept["masking"]) if kept.get("masking") else None
            plan = Plan(kept["token"], spec, kept["members"], kept["left_out"], masking)
        now = self.settings.to_dict()
        now["update_norm"] = now["update_norm"] or given["update_norm"]  # once it had a default
        if changed := [k for k in given if k != "deadline" and given[k] != now.get(k)]:
            raise SettingsError(
                f"A run is unfinished, and settings.toml has changed since: {', '.join(changed)}. "
                "Put that back to continue the run, or start a new one with --fresh."
            )
        self.folder.note("Continuing from the last finished round.")
        self._gather(plan.members)
        settings = spec.settings.replace(deadline=self.settings.deadline)
        return replace(plan, spec=replace(spec, settings=settings))

    def _begin(self) -> Plan:
        rule_for(self.settings)  # refuse a bad strategy before any site is asked
        starts = (self.folder.start, self.folder.usual_start)
        if earlier := next((open_model(path) for path in starts if path.exists()), None):
            self.folder.note("Starting from the weights of an earlier model.")
        shutil.rmtree(self.folder.checkpoint, ignore_errors=True)
        names, token = self.folder.names(), secrets.token_hex(16)
        present = self._gather(names)
        enlisting = Enlisting(self._sites(present, token), self.settings, self.folder.note)
        absent = {name: "it did not connect in time" for name in names if name not in present}
        try:
            spec = enlisting.agree(token, self._quorum(names))
            spec = warm_started(spec, earlier) if spec and earlier else spec
            members = enlisting.join(spec) if spec else {}
        finally:
            left_out = dict(sorted((enlisting.refused | absent).items()))
            self.folder.note(*(f"Left out {name}: {why}." for name, why in left_out.items()))
            self._close(enlisting.refused)
        masking = enlisting.masking
        need = max(self._quorum(names), masking.least if masking else 1)
        if not spec or len(members) < need:
            raise TrainingError(
                f"Only {len(enlisting.nodes)} of {len(names)} sites can take part, and the "
                f"quorum is {need}. Mend the sites that were left out, or lower quorum in "
                "settings.toml."
            )
        plan = Plan(token, spec, members, left_out, masking)
        stored = {"spec": spec.to_dict(), "settings": self.settings.to_dict()}
        self.folder.store("plan", vars(plan) | stored | {"masking": masking and masking.to_dict()})
        self.folder.note(
            f"{len(members)} sites agree that the data is {spec.timeline.describe()}. "
            f"{spec.describe()} Training for {spec.rounds} rounds, "
            + ("with secure aggregation." if masking else "and seeing each site's update.")
        )
        return plan

    def _gather(self, names: Collection[str]) -> list[str]:
        """Return the sites online, once all are, or a quorum is and `wait` seconds are up."""
        sites, limit = self._sites(names), time.monotonic() + self.folder.options().wait
        shown: list[str] = []
        while True:
            wanted, online = [n for n in self.folder.names() if n in names], sites.connections()
            missing = [name for name in wanted if name not in online]
            enough = len(wanted) - len(missing) >= self._quorum(wanted)
            if not missing or (enough and time.monotonic() > limit):
                return [name for name in wanted if name in online]
            if missing != shown:
                self.folder.note(f"Waiting for {', '.join(shown := missing)}.")
            time.sleep(_POLL_S)

    def _close(self, reasons: dict[str, str]) -> None:
        """Tell sites that their part is over; an empty reason says that it went well."""
        sites = self._sites(reasons, quorum=0)
        messages = [
            Message(RecordDict({"config": ConfigRecord({"reason": reasons[name]})}), node, CLOSE)
            for node, name in sites.names.items()
        ]
        list(sites.send_and_receive(messages, timeout=min(_CLOSING_S, self.settings.deadline)))

    def _write(self, plan: Plan, coordinator: Coordinator, left_out: dict[str, str]) -> None:
        run = {
            "spec": plan.spec.to_dict(),
            "secure_aggregation": plan.masking is not None,
            "sites": {k: None if plan.masking else n for k, n in sorted(plan.members.items())},
            "left_out": left_out,
            "errors": coordinator.errors,
            "traffic": coordinator.traffic,
            "log": [asdict(line) for line in coordinator.log],
        }
        weights = bundle("shared", VERSION, {}, {"weights": coordinator.shared})
        contents = json.dumps(stamp("deployment", VERSION, run), indent=1).encode(), weights
        with output_folder(self.folder.path / "result") as result:
            for name, content in zip(_RESULTS, contents, strict=True):
                (result / name).write_bytes(content)

    def _quorum(self, names: Collection[str]) -> int:
        return quorum_of(self.settings.quorum, len(names))

    def _sites(
        self, names: Iterable[str], token: str = "", quorum: float | None = None, least: int = 1
    ) -> SiteGrid:
        share = self.settings.quorum if quorum is None else quorum
        return SiteGrid(self.grid, lambda: roster(self.folder), names, token, share, least)


def coordinate(grid: Grid) -> None:
    """Coordinate a run for the folder that the environment names."""
    folder = CoordinatorFolder.of_this_process()
    try:
        Run(folder, grid).main()
    except FedtsError as error:
        folder.store("outcome", {"failure": str(error)})
        folder.note(f"{PROBLEM}{error}")
        raise


app = ServerApp()


@app.main()
def _main(grid: Grid, context: Context) -> None:
    coordinate(grid)
