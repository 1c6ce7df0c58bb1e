"""Smoothing, backbones, the hybrid model and the baselines."""
