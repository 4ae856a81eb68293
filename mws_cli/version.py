"""The version of mws."""

__version__ = "0.2.0"
