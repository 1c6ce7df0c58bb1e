"""What version 3 wrote opens whole, and still forecasts as it did."""

from pathlib import Path

import pandas as pd
from pandas.testing import assert_frame_equal

from fedts import FederatedForecaster
from fedts.storage import model as storage

V3 = Path(__file__).parents[1] / "fixtures/v3"


def test_the_model_gives_its_recorded_forecasts():
    recorded = pd.read_csv(V3 / "forecast.csv", parse_dates=["ds"])
    found = FederatedForecaster.load(V3 / "model").predict(level=[80, 95])
    assert_frame_equal(found, recorded, check_dtype=False, rtol=1e-4)


def test_each_client_has_its_own_series_and_network():
    found = {
        client.name: ([p.series.id for p in client.prepared_series], client.weights is not None)
        for client in storage.load(V3 / "model").clients
    }
    assert found == {
        "east": (["figs", "limes"], False),
        "north": (["pears"], True),
        "south": (["plums"], False),
    }
