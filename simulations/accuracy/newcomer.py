"""What a new site with a short history gains from an export, over training alone.

    python simulations/accuracy/newcomer.py

Every second series trains a federation on all that it has before the test span. Each of the others
is a newcomer that has only its last 2, 4 or 8 seasons. MASE is scaled by the whole history.
"""

import tempfile
from dataclasses import replace

from suite import CASES, LEVELS, scores  # type: ignore[import-not-found]

from fedts.evaluation.backtest import split
from fedts.fitting import fit
from fedts.inference.forecast import forecast
from fedts.settings import Settings
from fedts.storage.export import export, open_model
from fedts.training.new_rows import attach_new_rows

DATA = ("nn5", "m4-hourly", "tourism-monthly", "tourism-quarterly")
SEASONS = (2, 4, 8)


def main() -> None:
    """Print MASE alone and with the export, for each data set and length of history."""
    for name in DATA:
        case = CASES[name]
        panel, settings = case.load(), Settings(h=case.h, workers=1, **case.settings)
        members = split(replace(panel, series=panel.series[::2]), case.h).train
        with tempfile.TemporaryDirectory() as folder:
            export(fit(members, settings), folder)
            exported = open_model(folder)
        cut = split(replace(panel, series=panel.series[1::2]), case.h)
        for seasons in SEASONS:
            kept = (
                one.tail(seasons * cut.season_length, panel.timeline) for one in cut.train.series
            )
            short = replace(cut.train, series=tuple(kept))
            models = fit(short, settings.replace(mode="local")), attach_new_rows(exported, short)
            alone, helped = (scores([cut], [forecast(one, LEVELS)])["mase"] for one in models)
            print(
                f"{name:18}{seasons:2} seasons{alone:8.3f}{helped:8.3f}{helped / alone - 1:+8.1%}"
            )


if __name__ == "__main__":
    main()
