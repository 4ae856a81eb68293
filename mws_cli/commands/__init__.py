"""Thin Typer commands, and all output for people."""
