"""The outcome of training, whichever schedule gave it."""

from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path

from fedts.data.panel import Sites
from fedts.errors import SettingsError
from fedts.history import Progress, Round
from fedts.kernels.compiled import F32
from fedts.models.client import Client
from fedts.models.hybrid import Hybrid
from fedts.models.prepared import PreparedSeries
from fedts.models.spec import ModelSpec


@dataclass
class Fitted:
    """Shared weights, and clients that are ready to forecast with them.

    `validation` is the run's error on held-back points, as a multiple of seasonal naive's.
    `traffic` has the bytes that the coordinator "sent" and "received" in all, and `notes`
    what was inferred from the data or done to it. `variate_scores` are Selego's, best first.
    """

    model: Hybrid
    shared: F32
    clients: list[Client]
    log: list[Round] = field(default_factory=list)
    validation: float | None = None
    traffic: dict[str, int] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    variate_scores: dict[str, float] = field(default_factory=dict)

    @property
    def spec(self) -> ModelSpec:
        """What the clients agreed on."""
        return self.model.spec

    def check_shared(self) -> None:
        """Refuse to hand on the shared weights of a model that has trained none."""
        if self.spec.settings.mode == "local":
            raise SettingsError(
                "A model in local mode has a network for each client, and no shared weights. "
                "Fit one in federated or centralized mode."
            )

    def jobs(self) -> list[tuple[F32, PreparedSeries]]:
        """Return each series with the weights that forecast it, sorted by id."""
        jobs = [
            (self.shared if client.weights is None else client.weights, prepared)
            for client in self.clients
            for prepared in client.prepared_series
        ]
        return sorted(jobs, key=lambda job: (isinstance(job[1].series.id, str), job[1].series.id))

    def remarks(self) -> dict[str | int, str]:
        """Return, for each series that was treated specially, what was done and why.

        Those that the model does not forecast come first, and then those left out of training.
        """
        prepared_series = [prepared for _, prepared in self.jobs()]
        prepared_series.sort(key=lambda prepared: (not prepared.fallback, not prepared.left_out))
        return {
            prepared.series.id: prepared.remark for prepared in prepared_series if prepared.remark
        }


Engine = Callable[[Sites, ModelSpec, Progress, Path | None], Fitted]
"""Runs a federation of some sites, reporting its progress and keeping a checkpoint if given one."""
