"""Each way to segment an array, timed in a process of its own.

`python -m tests.benchmarks.contenders JOB.json` prints the seconds and the memory as JSON. The
clock covers the library's call alone: each peer gets its input ready-made, as it likes it.
"""

import json
import sys
import time
from pathlib import Path

import numpy as np

from mws_cli.scheduling.memory import peak_memory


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

    keywords = {key: job[key] for key in ("attractive", "strides", "threads")}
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


def main(path):
    job = json.loads(Path(path).read_text())
    contender = {"mws": mws, "bioimage-cpp": bioimage_cpp, "mwatershed": mwatershed}[job["name"]]
    call = contender(np.load(job["input"]), job)
    before, start = peak_memory(), time.perf_counter()
    labels = call()
    seconds, peak = time.perf_counter() - start, peak_memory()
    if "classes" in job:  # The peer's count from 0.
        labels = np.stack([labels[0], labels[1] + (job["name"] != "mws")])
    np.save(job["output"], labels)
    print(json.dumps({"seconds": seconds, "peak": peak, "added": peak - before}))


if __name__ == "__main__":
    main(sys.argv[1])
