"""Each way to segment an array or a graph, timed in a process of its own.

`python contenders.py JOB.json` prints the seconds and the memory as JSON. The clock covers the
library's call alone: each peer gets its input ready-made, as it likes it. Only the public functions
of `mws_cli` are used, so that any release can run this.
"""

import json
import resource
import statistics
import sys
import time
from pathlib import Path

import numpy as np

KEYWORDS = ("attractive", "strides", "threads", "bias", "noise", "random_strides")


def peak_memory():
    unit = 1 if sys.platform == "darwin" else 1024
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * unit


def as_float(affinities):
    if affinities.dtype.kind == "u":
        return affinities / np.float32(np.iinfo(affinities.dtype).max)
    return affinities if affinities.itemsize >= 4 else affinities.astype("f4")


def priorities(affinities, job):
    values, near = as_float(affinities), job["attractive"]
    flipped = {"affinity": values[near:], "boundary": values[:near], "priority": values[:0]}
    np.subtract(1, flipped[job["values"]], out=flipped[job["values"]])
    return values


def mws(affinities, job):
    from mws_cli import segment

    keywords = {key: job[key] for key in KEYWORDS if key in job}
    if "classes" in job:
        keywords |= {"classes": np.load(job["classes"]), "return_classes": True}
    values = None if job["values"] == "affinity" else job["values"]  # None includes the check
    return lambda: segment(affinities, job["offsets"], values=values, **keywords)


def bioimage_cpp(affinities, job):
    from bioimage_cpp.segmentation import mutex_watershed, semantic_mutex_watershed

    values = priorities(affinities, job)
    if "classes" in job:
        given = (
            np.concatenate([values, np.load(job["classes"])]),
            job["offsets"],
            job["attractive"],
        )
        return lambda: semantic_mutex_watershed(*given, strides=job["strides"])
    return lambda: mutex_watershed(
        values, job["offsets"], job["attractive"], strides=job["strides"]
    )


def mwatershed(affinities, job):
    from mwatershed import agglom

    signed, near = priorities(affinities, job).astype("f8"), job["attractive"]
    signed[near:] *= -1
    dense = [1] * (signed.ndim - 1)
    strides = [dense] * near + [job["strides"] or dense] * (len(signed) - near)
    return lambda: agglom(signed, job["offsets"], strides=strides)


def mws_graph(graph, job):
    from mws_cli import cluster

    edges, weights = graph["edges"], graph["weights"]
    return lambda: cluster(edges, weights, threads=job["threads"]).labels


def bioimage_cpp_graph(graph, _):
    from bioimage_cpp.graph import UndirectedGraph, mutex_watershed

    weights, pairs = graph["weights"], np.sort(graph["numbered"].astype("u8"))
    attracts = weights > 0
    listed = np.flatnonzero(attracts)[np.lexsort(pairs[attracts].T[::-1])]
    attractive = UndirectedGraph.from_unique_edges(len(graph["by_id"]), pairs[listed])
    arguments = attractive, weights[listed], pairs[~attracts], -weights[~attracts]
    return lambda: mutex_watershed.mutex_watershed_clustering(*arguments)


def mwatershed_graph(graph, _):
    from mwatershed import cluster_arrays

    (u, v), weights = graph["edges"].T.copy(), graph["weights"]
    return lambda: cluster_arrays(u, v, weights)[1]


CONTENDERS = {
    "mws": (mws, mws_graph),
    "bioimage-cpp": (bioimage_cpp, bioimage_cpp_graph),
    "mwatershed": (mwatershed, mwatershed_graph),
}


def main(path):
    job = json.loads(Path(path).read_text())
    given, is_graph = np.load(job["input"]), job["input"].endswith(".npz")
    call = CONTENDERS[job["name"]][is_graph](given, job)
    before, seconds = peak_memory(), []
    for _ in range(job.get("calls", 1)):
        start = time.perf_counter()
        labels = call()
        seconds.append(time.perf_counter() - start)
    peak = peak_memory()
    if "classes" in job:  # The peer's count from 0.
        labels = np.stack([labels[0], labels[1] + (job["name"] != "mws")])
    if is_graph and job["name"] == "bioimage-cpp":
        labels = labels[given["by_id"]]
    np.save(job["output"], labels)
    print(json.dumps({"seconds": statistics.median(seconds), "peak": peak, "added": peak - before}))


if __name__ == "__main__":
    main(sys.argv[1])
