"""Outputs that appear whole or not at all, and destroy nothing."""
