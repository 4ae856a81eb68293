"""Synthetic data to try."""
