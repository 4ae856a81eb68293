"""Schedulers, shares of a job array, and the CPUs and memory granted."""
