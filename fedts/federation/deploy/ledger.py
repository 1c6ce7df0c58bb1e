"""A site's own account of the privacy that it has spent, over all runs."""

import json

from fedts.federation.deploy.folders import VERSION, Policy, SiteFolder
from fedts.federation.deploy.keyring import RefusedError
from fedts.federation.privacy import epsilon_for
from fedts.files import write_json
from fedts.storage.formats import check_stamp, reading, stamp


class Ledger:
    """ledger.json, beside site.toml. It holds each run's zero-concentrated cost, rho."""

    def __init__(self, folder: SiteFolder, policy: Policy | None) -> None:
        self._path, self._policy = folder.path / "ledger.json", policy or Policy()
        self._runs: dict[str, float] = {}
        if self._path.exists():
            with reading(self._path):
                document = json.loads(self._path.read_bytes())
                check_stamp(document, "ledger", VERSION, self._path)
                self._runs = {run: abs(float(rho)) for run, rho in document["runs"].items()}

    @property
    def spent(self) -> float:
        """The epsilon so far, at the policy's delta."""
        return epsilon_for(sum(self._runs.values()), self._policy.delta) if self._runs else 0.0

    def check(self, rho: float, cohort: int) -> float:
        """Return what a cost of `rho` among so many sites is to this one. Refuse it if too much.

        The noise of colluding sites does not count, since the coordinator could take it out.
        """
        policy = self._policy
        if cohort <= policy.colluding:
            raise RefusedError(f"all {cohort} sites of the sum may be colluding, by its policy")
        own = rho * cohort / (cohort - policy.colluding)
        if policy.max_epsilon is not None:
            # A bound on rho keeps a vast or undefined cost away from the accountant.
            total = sum(self._runs.values()) + own
            if not total < 1e6 or epsilon_for(total, policy.delta) > policy.max_epsilon * (
                1 + 1e-6
            ):
                raise RefusedError(
                    f"it has spent epsilon {self.spent:.3g}, and this would take it beyond its "
                    f"max_epsilon of {policy.max_epsilon:g}"
                )
        return own

    def charge(self, run: str, noise: float, cohort: int) -> None:
        """Record a round whose sum has the noise multiplier `noise`, before its reply leaves."""
        self._runs[run] = self._runs.get(run, 0.0) + self.check(round_cost(noise), cohort)
        write_json(self._path, stamp("ledger", VERSION, {"runs": self._runs}))


def round_cost(noise: float) -> float:
    """Return the rho of one round with that noise multiplier."""
    return 1 / (2 * max(noise, 1e-9) ** 2)
