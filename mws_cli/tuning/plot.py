"""The trials as a picture: splits against merges, on the held-out part of the truth."""

import io
from collections.abc import Mapping
from typing import Any


def plot_png(result: Mapping[str, Any]) -> bytes:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(6, 5), layout="constrained")
    axes = figure.subplots()
    groups: Any = (
        (result["trials"], {"label": "trials", "s": 10, "color": "0.65"}),
        ([result["plain"]], {"label": "plain", "s": 80, "marker": "s"}),
        ([result["best"]], {"label": "best on the other part", "s": 160, "marker": "*"}),
    )
    for trials, style in groups:
        axes.scatter(
            *([t["held_out"][key] for t in trials] for key in ("vi_merge", "vi_split")), **style
        )
    limit = max(0.01, 2 * max(result[name]["held_out"]["vi"] for name in ("plain", "best")))
    axes.set(
        xlabel="VI merge (bits)",
        ylabel="VI split (bits)",
        xlim=(-limit / 50, limit),
        ylim=(-limit / 50, limit),
    )
    axes.set_title(f"Held-out part, {result['parts']['held_out']}")
    axes.legend()
    figure.savefig(stream := io.BytesIO(), format="png", dpi=110)
    return stream.getvalue()
