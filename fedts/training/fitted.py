"""The outcome of training, whichever schedule gave it."""

from dataclasses import dataclass, field

from fedts.models.compiled import F32
from fedts.models.hybrid import Hybrid
from fedts.models.spec import Spec
from fedts.models.track import Track
from fedts.training.client import Client
from fedts.training.log import Round
from fedts.training.update import settle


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
    def spec(self) -> Spec:
        """What the clients agreed on."""
        return self.model.spec

    def jobs(self) -> list[tuple[F32, Track]]:
        """Return each track with the weights that forecast it, sorted by id."""
        jobs = [
            (self.shared if client.weights is None else client.weights, track)
            for client in self.clients
            for track in client.tracks
        ]
        return sorted(jobs, key=lambda job: (isinstance(job[1].series.id, str), job[1].series.id))

    def remarks(self) -> dict[str | int, str]:
        """Return, for each series that was treated specially, what was done and why.

        Those that the model does not forecast come first, and then those left out of training.
        """
        tracks = [track for _, track in self.jobs()]
        tracks.sort(key=lambda track: (not track.fallback, not track.left_out))
        return {track.series.id: track.remark for track in tracks if track.remark}


def nothing_to_train(model: Hybrid, clients: list[Client]) -> Fitted:
    """Return the outcome where every series is left out: smoothing alone, or a fallback."""
    settle(model, clients, model.initial())
    return Fitted(model, model.initial(), clients)
