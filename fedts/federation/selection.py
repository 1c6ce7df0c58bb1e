"""Choose past covariates by Selego: each client scores them, and the coordinator pools scores."""

from collections.abc import Sequence

from flwr.serverapp import Grid

from fedts.features.selection import Poll, lead_of, pool
from fedts.federation import protocol
from fedts.federation.exchange import Exchange
from fedts.federation.secure import Masking
from fedts.settings import Settings


def poll(
    grid: Grid,
    nodes: dict[int, str],
    names: Sequence[str],
    settings: Settings,
    masking: Masking | None = None,
) -> Poll:
    """Return the pooled scores of the covariates `names`. `nodes` has client names by node id."""
    asked = protocol.ask_scores(settings.h, lead_of(settings), settings.ranking)
    if settings.secure_aggregation:
        masking = masking or Masking.simulated(nodes.values())
        total, exchange = masking.total(grid, protocol.SCORE, asked, nodes, len(names), settings)
        by_site = {"their mean": total / len(exchange.nodes)}
    else:
        exchange = Exchange(protocol.SCORE, asked, nodes)
        replies = grid.send_and_receive(exchange.messages, timeout=settings.deadline)
        usable = exchange.screen(replies, lambda content: protocol.read_scored(content, len(names)))
        by_site = {nodes[node]: scores for node, scores in usable}
        exchange.require(settings.quorum, "Choosing variates")
    notes = [
        f"Client {name!r} had no say in the choice of variates, because {reason}."
        for name, reason in sorted(exchange.rejected.items())
    ]
    traffic = {"sent": exchange.bytes_sent, "received": exchange.bytes_received}
    return Poll(pool(names, by_site), notes, traffic)
