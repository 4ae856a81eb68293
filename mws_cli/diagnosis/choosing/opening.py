"""Open a request's inputs, with whatever it leaves to the data filled in.

The modules that decide are imported only then, which a small run would notice.
"""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import replace

from mws_cli.errors import InputError, naming
from mws_cli.inputs.alignment import inputs_of, open_inputs
from mws_cli.inputs.arrays import Inputs
from mws_cli.inputs.request import Request
from mws_cli.options.declarations import Options
from mws_cli.text.wording import shown
from mws_cli.volumes import Volume, open_volume
from mws_cli.volumes.opening import is_spatial


@contextmanager
def open_chosen(request: Request) -> Iterator[Inputs]:
    """Like `open_inputs`. The options of the result give the same labels without a choice."""
    with open_read(request) as inputs:
        yield with_choice(inputs)


def with_choice(inputs: Inputs) -> Inputs:
    """The inputs with the options that they leave to the data: under `--auto`, all open ones."""
    options = inputs.request.options
    lacks_lattice = options.by_distance and None in (options.boundary_level, options.spacing)
    if not (options.is_automatic or lacks_lattice):
        return inputs
    from mws_cli.diagnosis.choosing.chooser import Chooser

    with inputs.naming():
        chooser = Chooser(inputs)
        return inputs.choosing(chooser.choice() if options.is_automatic else chooser.lattice())


@contextmanager
def open_read(request: Request) -> Iterator[Inputs]:
    """The inputs with their reading, and nothing else chosen."""
    with ExitStack() as stack:
        try:
            inputs = stack.enter_context(open_inputs(request, read_by_data))
        except InputError as error:
            raise _as_map(request) or error from None
        yield inputs


def read_by_data(volume: Volume, request: Request) -> Inputs:
    """Like `inputs_of`, but under `--auto` the data says how it is to be read."""
    given = request.options
    if not given.is_automatic:
        return inputs_of(volume, request)
    from mws_cli.diagnosis.reading.verdict import how_to_read

    with naming(volume.name if request.affinities else ""):
        verdict = how_to_read(volume, given)
    if verdict.options is None:
        raise InputError(
            f"{volume.name} ({shown(volume.shape)}) looks like {verdict.looks_like}, and the data "
            f"does not show how to segment it. {' '.join(verdict.remarks)}".strip()
        )
    found = {
        name: value
        for name, value in verdict.options.changed().items()
        if request.leaves_open(name) and not (name == "mask_channel" and request.mask)
    }
    notes = (*request.notes, *(verdict.remarks if found.keys() - {"map_range"} else ()))
    return inputs_of(volume, replace(request.choosing(found), notes=notes))


def _as_map(request: Request) -> InputError | None:
    """A better error for a map that was refused as affinities."""
    if request.options.is_automatic:
        return None
    from mws_cli.diagnosis.reading.verdict import how_to_read

    with suppress(InputError), open_volume(request.affinities) as volume:
        verdict = how_to_read(volume, Options()) if is_spatial(volume) else None
        if verdict and verdict.options and verdict.options.map:
            return InputError(
                f"{volume.name} ({shown(volume.shape)}) looks like {verdict.looks_like}, with one "
                "value a voxel, and not like affinities. Add --auto, without --offsets"
            )
    return None
