"""Forecasts from a trained model: predictions, each series' own corrections, and intervals."""
