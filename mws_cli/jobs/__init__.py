"""Whole jobs: one file, a batch, blocks, and the resources that they run with."""
