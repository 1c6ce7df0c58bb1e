"""Count the series on which a model's scores are really those of a simpler method.

The `fallback` column of a comparison's scores names that method, and is missing where the model
made the forecast itself.
"""

import pandas as pd


def count_fallbacks(scores: pd.DataFrame) -> pd.DataFrame:
    """Return a row a model, indexed by its name, about its fallbacks in any seed or window.

    `fallback_series` counts the series concerned. `fallback` lists the methods used, commonest
    first, as in "ETS without a season for 860 series, Naive for 2 series"; it is empty if none was.
    """
    rows = {}
    for model, own in scores.groupby("model", sort=False):
        used = own[["unique_id", "fallback"]].dropna(subset="fallback").drop_duplicates()
        counts = used["fallback"].value_counts()
        words = ", ".join(f"{method} for {count:,} series" for method, count in counts.items())
        rows[model] = used["unique_id"].nunique(), words
    return pd.DataFrame(list(rows.values()), list(rows), ["fallback_series", "fallback"])
