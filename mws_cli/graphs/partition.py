"""Partition a signed graph: `mws_cli.cluster`, and the job behind `mws cluster`."""

import os
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from mws_cli.core.graph import Clustering, as_pairs, cluster_edges
from mws_cli.errors import InputError
from mws_cli.progress import Progress
from mws_cli.scheduling.cpus import thread_count
from mws_cli.scheduling.memory import peak_memory
from mws_cli.tables.files import check_table_name, read_table, write_table
from mws_cli.version import __version__
from mws_cli.volumes.saving.claims import FileOutput
from mws_cli.volumes.saving.vetting import check_writable

Source = ArrayLike | str | os.PathLike[str]


def cluster(
    edges: Source,
    weights: ArrayLike | None = None,
    *,
    must_link: Source | None = None,
    cannot_link: Source | None = None,
    active_set: bool = False,
    connect_all: bool = False,
    threads: int | None = None,
) -> Clustering:
    """Partition a signed graph with the Mutex Watershed.

    Edges are taken by descending magnitude, and ties go to the earlier edge. A positive weight
    attracts, and any other repels.

    Args:
        edges: (E, 2) node IDs of up to 64 bits, or the path of a CSV or .npz with weights.
        weights: E numbers, unless `edges` is a path.
        must_link, cannot_link: (N, 2) node IDs, or a path: the initial active set, which no edge
            overrules.
        active_set: also tell which edges are active. Those are the repulsive edges between
            clusters, and the attractive edges that joined two clusters.
        connect_all: count every attractive edge inside a cluster as active.

    Raises:
        InputError: the arguments are wrong, or the constraints contradict each other.

    >>> result = cluster([(7, 8), (8, 9), (7, 9)], [0.5, 0.4, -0.9])
    >>> result.nodes.tolist(), result.labels.tolist()
    ([7, 8, 9], [1, 1, 2])
    """
    if isinstance(edges, str | os.PathLike) != (weights is None):
        raise InputError("Give either edges and their weights, or the path of a file with both.")
    if connect_all and not active_set:
        raise InputError("connect_all changes only the active set. Ask for that with active_set.")
    if isinstance(edges, str | os.PathLike):
        edges, weights = read_table(os.fspath(edges))
    assert weights is not None
    constraints = _pairs(must_link), _pairs(cannot_link)
    return cluster_edges(
        edges, weights, *constraints, active_set, connect_all, thread_count(threads)
    )


def _pairs(source: Source | None) -> ArrayLike | None:
    if isinstance(source, str | os.PathLike):
        return read_table(os.fspath(source), weighted=False)[0]
    return source


@dataclass(frozen=True)
class ClusterRequest:
    edges: str
    output: str
    must_link: str | None = None
    cannot_link: str | None = None
    active_set: str | None = None
    connect_all: bool = False
    report: str | None = None
    overwrite: bool = False
    threads: int | None = None


def cluster_file(request: ClusterRequest, progress: Progress) -> dict[str, Any]:
    """Read a graph, partition it, write the tables, and return the report."""
    tables = [path for path in (request.output, request.active_set) if path not in (None, "-")]
    files = {path: FileOutput(Path(str(path))) for path in tables}
    _check(request)
    times = [time.perf_counter()]
    progress("read", 0)
    edges, weights = read_table(request.edges)
    must_link, cannot_link = _pairs(request.must_link), _pairs(request.cannot_link)
    times.append(time.perf_counter())
    progress("cluster", 0)
    result = cluster(
        edges,
        weights,
        must_link=must_link,
        cannot_link=cannot_link,
        active_set=request.active_set is not None,
        connect_all=request.connect_all,
        threads=request.threads,
    )
    times.append(time.perf_counter())
    progress("write", 0)
    if request.active_set is not None:
        u, v = as_pairs(edges, "edges")[result.active].T
        write_table(
            files.get(request.active_set), {"u": u, "v": v, "weight": weights[result.active]}
        )
    write_table(files.get(request.output), {"node": result.nodes, "label": result.labels})
    times.append(time.perf_counter())
    tables_read = (
        (request.edges, edges),
        (request.must_link, must_link),
        (request.cannot_link, cannot_link),
    )
    seconds = dict(zip(("read", "cluster", "write"), np.diff(times).tolist(), strict=True))
    return {
        "nodes": len(result.nodes),
        "edges": len(weights),
        "clusters": result.clusters,
        "seconds": {**seconds, "total": times[-1] - times[0]},
        "peak_memory_bytes": peak_memory(),
        "notes": [f"{path} has no rows." for path, rows in tables_read if path and not len(rows)],  # type: ignore[arg-type]
        "version": __version__,
    }


def _check(request: ClusterRequest) -> None:
    if request.connect_all and request.active_set is None:
        raise InputError("--connect-all changes only the active set. Add --active-set PATH.")
    inputs = [p for p in (request.edges, request.must_link, request.cannot_link) if p is not None]
    tables = [p for p in (request.output, request.active_set) if p is not None]
    outputs = tables if request.report is None else [*tables, request.report]
    if inputs.count("-") > 1 or outputs.count("-") > 1:
        raise InputError("Only one input and one output can be -. Give files for the others.")
    taken = {Path(path).resolve() for path in inputs if path != "-"}
    for path in (path for path in outputs if path != "-"):
        if Path(path).resolve() in taken or Path(path).is_dir():
            raise InputError(f"{path} is a folder, an input or another output. Choose a new name.")
        taken.add(Path(path).resolve())
        check_writable(path)
    for path in tables:
        check_table_name(path)
        if path != "-" and Path(path).exists() and not request.overwrite:
            raise InputError(f"{path} exists. Choose another name, or add --overwrite.")
