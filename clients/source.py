"""A site's own data source. Copy it to the site's folder and name it in site.toml.

It is called once a run, in the site's folder, and neither it nor its result leaves the site.
"""

import sqlite3
from contextlib import closing

import pandas as pd


def load() -> pd.DataFrame:
    """Return any frame that `FederatedForecaster.fit` takes."""
    query = "SELECT meter AS unique_id, day AS ds, kwh AS y FROM readings"
    with closing(sqlite3.connect("file:data/meters.db?mode=ro", uri=True)) as database:
        return pd.read_sql_query(query, database)
