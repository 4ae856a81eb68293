"""The Mutex Watershed for real volumes.

`segment` labels an affinity array, `agglomerate` merges labels, `measure` tabulates them, and
`cluster` partitions any signed graph. They load on first use, so that importing the package, and
`mws --help`, stay free of NumPy.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from mws_cli.errors import InputError, MwsError, MwsWarning, RunError
from mws_cli.version import __version__

if TYPE_CHECKING:
    from mws_cli.api import agglomerate, segment
    from mws_cli.graphs.partition import cluster
    from mws_cli.labels.measuring import measure

__all__ = [
    "InputError",
    "MwsError",
    "MwsWarning",
    "RunError",
    "__version__",
    "agglomerate",
    "cluster",
    "measure",
    "segment",
]

_HOMES = {
    "agglomerate": "mws_cli.api",
    "segment": "mws_cli.api",
    "cluster": "mws_cli.graphs.partition",
    "measure": "mws_cli.labels.measuring",
}


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_HOMES[name]), name)
