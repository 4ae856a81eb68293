"""The version of mws."""

__version__ = "0.3.0"
