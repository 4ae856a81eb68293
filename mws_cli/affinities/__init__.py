"""Affinities made without a network: from labels, or from a boundary map."""
