"""Metrics, backtests and the comparison of models."""
