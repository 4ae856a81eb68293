"""The checkpoint beside a model file, from which a killed training resumes."""

import hashlib
from dataclasses import asdict
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.network.model import model_bytes, model_from, read_contents
from mws_cli.network.optimiser import Training
from mws_cli.network.patches import Examples
from mws_cli.volumes import write_file
from mws_cli.volumes.base import reading


class Checkpoint:
    """MODEL.checkpoint, for one set of examples."""

    def __init__(self, model: Path, examples: Examples) -> None:
        self.path = model.with_name(f"{model.name}.checkpoint")
        digest = hashlib.sha256()
        for images, labels in examples.each:
            for part in (repr(labels.shape).encode(), images.data, labels.data):
                digest.update(part)
        self._data = digest.hexdigest()

    def save(self, training: Training) -> None:
        write_file(
            self.path, model_bytes(training.model, training=training.state(), data=self._data)
        )

    def resume(self, training: Training, overwrite: bool) -> bool:
        """Continue from the checkpoint, if there is one. `overwrite` skips one of another run."""
        if not self.path.exists():
            return False
        try:
            contents = read_contents(self.path)
            model = model_from(contents, self.path)
        except InputError as error:
            raise InputError(f"{error} To start afresh, delete {self.path}") from error
        before, now = asdict(model.settings), asdict(training.model.settings)
        changed = [name.replace("_", " ") for name in now if before[name] != now[name]]
        changed += ["images or labels"] * (contents.get("data") != self._data)
        if changed and overwrite:
            return False
        if changed:
            raise InputError(
                f"{self.path} is from a run that differs in: {', '.join(changed)}. Repeat that "
                "run's arguments to resume it, or add --overwrite to start afresh."
            )
        with reading(self.path):
            training.model.network.load_state_dict(contents["weights"])
            training.restore(contents["training"])
        return True
