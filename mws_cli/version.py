"""The version of mws."""

__version__ = "0.1.0"
