"""Paths made from an input's name, by placeholders such as {name}."""

import os
import re
from pathlib import Path

from mws_cli.errors import InputError
from mws_cli.text.addresses import is_address, split_address

_PLACEHOLDER = re.compile(r"\{([a-z_]+)\}")
_ENDING = re.compile(r"(?<=.)(\.ome)?(\.zarr)?\.[a-z][a-z0-9]{0,4}$", re.IGNORECASE)


def name_fields(path: str) -> dict[str, str]:
    """The values of the placeholders for one input."""
    host, path = split_address(path) if is_address(path) else ("", path)
    full = Path(os.path.abspath(path))  # noqa: PTH100
    containers = (p for p in (*reversed(full.parents), full) if _is_container(p))
    file = next(containers, full)
    return {
        "name": _ENDING.sub("", file.name),
        "array": "_".join(full.parts[len(file.parts) :]),
        "parent": file.parent.name,
        "dir": f"{host}{file.parent}",
        "file": f"{host}{file}",
    }


def _is_container(path: Path) -> bool:
    return os.path.isfile(path) or path.name.lower().endswith((".zarr", ".n5"))  # noqa: PTH113


def fill(pattern: str, fields: dict[str, str], flag: str) -> str:
    """A pattern with its placeholders replaced."""

    def value(found: re.Match[str]) -> str:
        if found[1] not in fields:
            known = ", ".join(f"{{{name}}}" for name in fields)
            raise InputError(f"{flag} {pattern} has an unknown {found[0]}. Use one of {known}.")
        return fields[found[1]]

    return pattern if os.path.lexists(pattern) else _PLACEHOLDER.sub(value, pattern)


def has_placeholder(pattern: str) -> bool:
    return bool(_PLACEHOLDER.search(pattern)) and not os.path.lexists(pattern)
