"""The model file: a network with its offsets and normalisation.

It is a PyTorch archive of tensors and plain values only, and is read with `weights_only`, so
loading one runs no code from it. A checkpoint is a model file with one more entry, `training`.
"""

import io
import pickle
import zipfile
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from mws_cli.errors import InputError
from mws_cli.network.normalization import Normalization
from mws_cli.network.settings import Settings
from mws_cli.network.unet import UNet
from mws_cli.options.offsets import parse_offsets
from mws_cli.version import __version__
from mws_cli.volumes.base import damaged, reading

KIND = "mws-model"
FORMAT = 3  # Format 1 lacks `background_label`. Up to 2 there is one channel, and so one mean.


@dataclass(frozen=True)
class Model:
    """Everything that prediction needs."""

    settings: Settings
    normalization: Normalization
    network: UNet

    def affinities(self, images: np.ndarray) -> np.ndarray:
        """Affinities (channels, Z, Y, X) of normalised images (C, Z, Y, X)."""
        batch = torch.from_numpy(images.copy())[None].to(self.network.head.weight.device)
        with torch.inference_mode():
            return self.network.eval()(batch)[:, 0].neg_().sigmoid_().cpu().numpy()


def new_network(settings: Settings) -> UNet:
    """An untrained network, the same for the same seed."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(settings.seed)
        return UNet(settings.offsets, settings.width, settings.levels, settings.channels)


def model_bytes(model: Model, **more: Any) -> bytes:
    """A model's file, with `more` entries."""
    contents = {
        "kind": KIND,
        "format": FORMAT,
        "version": __version__,
        "settings": asdict(model.settings),
        "normalization": asdict(model.normalization),
        "weights": {name: value.cpu() for name, value in model.network.state_dict().items()},
        **more,
    }
    stream = io.BytesIO()
    torch.save(contents, stream)
    return stream.getvalue()


def load_model(path: Path) -> Model:
    """Read a model file or a checkpoint, onto the CPU."""
    return model_from(read_contents(path), path)


def read_contents(path: Path) -> dict[str, Any]:
    """A model file's entries, after checking that it is one, intact, and not too new."""
    foreign = InputError(
        f"{path} is not a model from mws train, or is cut short. Check the order of the arguments."
    )
    with reading(path):
        if not path.exists():
            raise InputError(f"{path} does not exist. Check the path.")
        if not path.is_file():
            raise foreign
        with path.open("rb") as stream:
            if not zipfile.is_zipfile(stream):
                raise foreign
        with zipfile.ZipFile(path) as archive:
            if not any(name.endswith("/data.pkl") for name in archive.namelist()):
                raise foreign
            if archive.testzip():  # PyTorch does not look at the checksums.
                raise damaged(path, "a checksum is wrong")
        try:
            contents = torch.load(path, map_location="cpu", weights_only=True)
        except (pickle.UnpicklingError, RuntimeError):
            raise foreign from None
    if not isinstance(contents, dict) or contents.get("kind") != KIND:
        raise foreign
    if contents.get("format") not in range(1, FORMAT + 1):
        raise InputError(
            f"{path} was written by a newer mws ({contents.get('version')}, model format "
            f"{contents.get('format')}). Upgrade mws-cli to read it."
        )
    return contents


def model_from(contents: dict[str, Any], path: Path) -> Model:
    """The model in a file's entries."""
    with reading(path):
        stored = contents["settings"]
        offsets = parse_offsets(list(stored["offsets"]), source=str(path))
        settings = Settings(**{**stored, "offsets": offsets})
        known = contents["normalization"]
        mean, deviation = (tuple(np.ravel(known[key]).tolist()) for key in ("mean", "deviation"))
        normalization = Normalization(mean, deviation, known["dtype"])
        is_valid = np.isfinite([mean, deviation]).all() and min(deviation) >= 0 < max(deviation)
        if not is_valid or len(mean) != settings.channels:
            raise damaged(path, "its normalisation is not valid")
        network = new_network(settings)
        network.load_state_dict(contents["weights"])
    return Model(settings, normalization, network)
