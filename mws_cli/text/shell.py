"""Commands to print or to put in a script, in which any name stays one word on one line."""

import shlex


def as_path(path: object) -> str:
    """A path that no program takes for a flag."""
    return f"./{path}" if str(path).startswith("-") else str(path)


def command_line(*words: object, newline: str = r"$'\n'") -> str:
    """The words quoted for a shell. `newline` is how that shell spells a line break."""
    return shlex.join(map(str, words)).replace("\n", f"'{newline}'")


def script(*words: object) -> str:
    """A script that runs a command. A scheduler finds no line in it to take for a directive."""
    line = command_line(*words, newline='"$n"')
    breaks = "n=$(printf '\\n.'); n=${n%.}\n" * any("\n" in str(word) for word in words)
    return f"#!/bin/sh\n{breaks}exec {line}\n"
