"""Affinities made without a network: the ideal ones of labels."""
