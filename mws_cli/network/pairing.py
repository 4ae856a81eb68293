"""Which labels, or which output, go with each image of a folder or a pattern."""

import glob
import os
import re
from collections.abc import Sequence
from itertools import compress, takewhile
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.text.wording import counted
from mws_cli.volumes import open_volume
from mws_cli.volumes.listing import is_stack, listed
from mws_cli.volumes.names import fill, has_placeholder, name_fields
from mws_cli.volumes.opening import is_spatial
from mws_cli.volumes.paths import is_zarr_container, parse_output

Pairs = list[tuple[str, str]]


def with_labels(raw: str, labels: str, wants_sections: bool) -> Pairs:
    """Each image and its labels. Folders of sections are one pair."""
    images = listed(raw)
    if has_placeholder(labels):
        pairs = [(image, fill(labels, name_fields(image), "LABELS")) for image in images]
        taken = {os.path.realpath(path) for _, path in pairs}
        return [pair for pair in pairs if os.path.realpath(pair[0]) not in taken] or pairs
    objects = listed(labels)
    is_single = images == [raw], objects == [labels]
    wants_sections = wants_sections or any(is_single)
    if (is_single[1] or _is_volume(labels, wants_sections, of_labels=True)) and (
        is_single[0] or _is_volume(raw, wants_sections)
    ):
        return [(raw, labels)]
    for path in compress((raw, labels), is_single):
        open_volume(path, is_spatial).close()  # Its own error says more than that of pairing.
    taken = set(map(os.path.realpath, objects))
    if not (images := [path for path in images if os.path.realpath(path) not in taken]):
        raise InputError(
            "RAW and LABELS stand for the same files. Say how the labels are named, with a LABELS "
            "such as 'data/{name}_masks.png'."
        )
    return _by_name(images, objects)


def _is_volume(folder: str, wants_sections: bool, of_labels: bool = False) -> bool:
    """Whether a folder's files are sections. Unless those are wanted, they must be numbered so."""
    if not is_stack(folder):
        return False
    with open_volume(folder) as stack:
        return (wants_sections or not stack.geometry.doubt) and (is_spatial(stack) or not of_labels)


def _by_name(images: list[str], labels: list[str]) -> Pairs:
    """Pair equal file names, or else paths that are equal in the part that varies."""
    alone: list[list[str]] = []
    for keys_of in (_names, _varying_parts):
        ours, theirs = (dict(zip(keys_of(paths), paths, strict=True)) for paths in (images, labels))
        if (len(ours), len(theirs)) != (len(images), len(labels)):
            continue
        if ours.keys() == theirs.keys():
            return [(path, theirs[key]) for key, path in ours.items()]
        alone.append([(ours | theirs)[key] for key in sorted(ours.keys() ^ theirs.keys())])
    example = f": {min(alone, key=len)[0]} has no partner" if alone else ""
    raise InputError(
        f"Cannot pair {counted(len(images), 'image')} with {counted(len(labels), 'label file')} by "
        f"name{example}. Give each image one label file, or say how that is named, with a LABELS "
        "such as 'masks/{name}_mask.png'."
    )


def _names(paths: list[str]) -> list[tuple[str, ...]]:
    return [(name_fields(path)["name"],) for path in paths]


def _varying_parts(paths: list[str]) -> list[tuple[str, ...]]:
    """The words and numbers of each path, without those at the start and the end of all."""
    texts = ("{dir}/{name}/{array}".format(**name_fields(path)) for path in paths)
    rows = [[w.lstrip("0") for w in re.findall(r"\d+|[^\W\d_]+", text)] for text in texts]
    for _ in ("start", "end"):
        columns = zip(*rows, strict=False)
        common = len(list(takewhile(lambda words: len(set(words)) == 1, columns)))
        rows = [row[common:][::-1] for row in rows]
    return list(map(tuple, rows))


def output_pattern(raw: str, output: str) -> str | None:
    """The name of each image's output, with placeholders. None if RAW is one volume."""
    if has_placeholder(output):
        return output
    if (images := listed(raw)) == [raw]:
        return None
    if _is_folder_name(output):
        return str(Path(output, "{name}.zarr"))
    if len(images) == 1 or is_stack(raw) or _is_group(raw, images):
        return None
    raise InputError(
        f"{raw} stands for {len(images):,} images that are no stack of sections, so each needs an "
        "output of its own. Give a folder as OUTPUT, or a pattern such as 'affs/{name}.tif'."
    )


def _is_folder_name(output: str) -> bool:
    try:
        parse_output(output)
    except InputError:
        return bool(output) and (not Path(output).suffix or Path(output).is_dir())
    return False


def _is_group(raw: str, inside: list[str]) -> bool:
    return Path(raw).is_dir() and all(is_zarr_container(Path(path)) for path in inside)


def with_outputs(raw: str, output: str, pattern: str | None) -> Pairs:
    """Each image and its output, none of which takes another's place."""
    images = listed(raw)
    if pattern is None:
        return [(images[0] if len(images) == 1 and not is_stack(raw) else raw, output)]
    pairs = [(image, fill(pattern, name_fields(image), "OUTPUT")) for image in images]
    owners = {os.path.realpath(image): f"the input {image}" for image in images}
    for image, target in pairs:
        if (place := os.path.realpath(target)) in owners:
            raise InputError(
                f"{target}, the output of {image}, would replace {owners[place]}. Use another "
                "folder, or tell them apart with {name}, {parent} or {array} in OUTPUT."
            )
        owners[place] = f"that of {image}"
    return pairs


def matching_outputs(pattern: str, images: Sequence[str]) -> str:
    """A pattern with wildcards that matches these images' outputs."""
    fields, wild = [name_fields(image) for image in images], {}
    for key in fields[0]:
        values = {own[key] for own in fields}
        if len(values) == 1:
            wild[key] = glob.escape(values.pop())
        else:
            wild[key] = (
                f"{glob.escape(os.path.commonpath(values))}/**" if key in ("dir", "file") else "*"
            )
    return re.sub(r"(?<=[^/])\*\*+|\*\*+(?=[^/])", "*", fill(glob.escape(pattern), wild, "OUTPUT"))
