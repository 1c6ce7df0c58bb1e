import numpy as np
import pytest

from fedts import FederatedForecaster, SettingsError
from fedts.models.limits import is_running_total
from tests.frames import BOUNDS, fitted, sound, table
from tests.tiny import weekly

RNG = np.random.default_rng(0)
USE = RNG.poisson(0.8, 500) * RNG.random(500)


@pytest.mark.parametrize(
    ("values", "wanted"),
    [
        (USE.cumsum(), True),
        (np.concatenate([9000 + USE[:100].cumsum(), USE[100:].cumsum()]), True),  # a new meter
        (USE.reshape(-1, 50).cumsum(1).ravel(), False),  # it resets as a matter of course
        (np.arange(20.0), False),  # too short to tell from a trend
        (np.repeat([1.0, 2, 3], 40), False),  # a price
        (np.arange(500) + RNG.normal(0, 1, 500), False),
    ],
)
def test_a_running_total_is_told_from_other_rising_series(values, wanted):
    assert is_running_total(values) == wanted


def test_a_running_total_never_falls_nor_do_its_bounds_or_its_mean():
    idle = np.concatenate([USE[:150], np.zeros(5)]).cumsum() + 700
    model = fitted(table({"meter": idle, "shop": weekly(155)}), h=12)
    found = model.predict(level=[80, 95], mean=True).set_index("unique_id")
    values = found.loc["meter", [*BOUNDS, "ESLSTM-mean"]].to_numpy()
    assert (np.diff(values, axis=0, prepend=idle[-1]) >= 0).all()
    assert values[-1, 2] > idle[-1]
    assert list(model.fallbacks) == ["meter"]
    assert "running total" in model.fallbacks["meter"]


def test_floor_and_ceiling_bind_forecasts_bounds_and_parts(tmp_path):
    full = np.clip(9 * weekly(90), 70, 100)
    frame = table({"a": full, "brief": [99.0, 100], "over": full + 5})
    free = sound(fitted(frame, h=7))[BOUNDS]
    assert free.min(axis=None) < 70 < 100 < free.max(axis=None)
    fitted(frame, h=7, floor=70, ceiling=100).save(tmp_path)
    model = FederatedForecaster.load(tmp_path, verbose=False)
    np.testing.assert_allclose(sound(model)[BOUNDS], free.clip(70, 100))
    assert model.predict(mean=True)["ESLSTM-mean"].between(70, 100).all()
    parts = model.components().iloc[:, 2:]
    np.testing.assert_allclose(parts.iloc[:, 1:].sum(axis=1), parts["ESLSTM"])
    assert ["ceiling" in model.fallbacks.get(name, "") for name in ("a", "over")] == [False, True]


def test_a_floor_above_the_ceiling_is_refused():
    with pytest.raises(SettingsError, match="Swap"):
        FederatedForecaster(h=1, floor=5, ceiling=1)
