import pandas as pd
import pytest


@pytest.fixture
def save(tmp_path):
    def save(mark=",", **columns):
        pd.DataFrame(columns).to_csv(tmp_path / "t.csv", sep=mark, index=False)
        return tmp_path / "t.csv"

    return save
