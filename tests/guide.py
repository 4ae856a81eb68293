"""Run the tasks of docs/guide.md. `python -m tests.guide` draws the page's pictures from them."""

import os
import re
import shlex
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

from mws_cli.segmentation.preview import _coloured
from tests.helpers import read

DOCS = Path(__file__).parents[1] / "docs"
NEURONS, NUCLEI, SLURM = (
    "".join(re.findall(r"```sh\n(.*?)```", section, re.DOTALL))
    for section in (DOCS / "guide.md").read_text().split("\n## ")[1:]
)
WITHOUT_SLURM = re.sub("mws blocks submit .*", "mws blocks run work", SLURM)

# The viewer is stopped once it has printed its address.
MWS = f"""mws() {{
    if [ "$1" != view ]; then {shlex.quote(sys.executable)} -m mws_cli "$@"; return; fi
    mkfifo address
    {shlex.quote(sys.executable)} -m mws_cli "$@" --no-browser > address &
    read -r line < address && kill $! && echo "$line"
}}
"""


def run(commands, folder, *launcher):
    """What the commands print. None of them may fail or warn."""
    done = subprocess.run(
        [*launcher, "sh", "-ec", MWS + commands],
        cwd=folder,
        env={**os.environ, "PYTHONPATH": str(DOCS.parent)},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
    return done.stdout


def draw(name, panels):
    from matplotlib.figure import Figure

    figure = Figure((2.9 * len(panels), 3.25), layout="constrained")
    for axes, (caption, panel) in zip(figure.subplots(1, len(panels)), panels.items(), strict=True):
        axes.imshow(panel, interpolation="nearest")
        axes.set_title(caption.capitalize())
        axes.set_axis_off()
    figure.savefig(DOCS / f"guide-{name}.png", metadata={"Software": None})


def grey(values):
    return np.dstack([(values / values.max() * 15).round().astype(np.uint8) * 17] * 3)


def main():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        run(NEURONS + NUCLEI + WITHOUT_SLURM, folder)
        inside = read(folder / "demo/affinities.zarr")[1:3].min(axis=0)
        lines = (inside > 0.5).astype(np.float32)
        stages = {key: read(folder / f"{key}.zarr") for key in ("fragments", "labels", "corrected")}
        z = (stages["labels"] != stages["corrected"]).sum(axis=(1, 2)).argmax()
        box = np.s_[z, :128, :128]
        draw("neurons", {key: _coloured(x[box], lines[box]) for key, x in stages.items()})

        image, nuclei = (read(folder / part / "well6.tif") for part in ("plate/images", "nuclei"))
        draw("nuclei", {"image": grey(image), "labels": _coloured(nuclei, np.ones(nuclei.shape))})

        faces, labels = grey(inside[10]), read(folder / "big.ome.zarr")[10]
        faces[159:161] = faces[:, 159:161] = (220, 50, 40)
        draw("blocks", {"blocks": faces, "labels": _coloured(labels, lines[10])})


if __name__ == "__main__":
    main()
