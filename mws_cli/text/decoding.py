"""The encoding and the comments of a text file that a person saved."""

import codecs
import re

# A spreadsheet's error cell, such as #N/A, is bad data and no comment.
COMMENT = re.compile(r"#(?!N/A|NV\b|[A-Z/0]+[!?]).*")

_MARKS = (
    ((codecs.BOM_UTF32_LE, codecs.BOM_UTF32_BE), "utf-32"),
    ((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE), "utf-16"),
)


def encoding_of(data: bytes) -> str:
    """From the byte-order mark, or the zero bytes of unmarked UTF-16; otherwise UTF-8."""
    for marks, name in _MARKS:
        if data.startswith(marks):
            return name
    if b"\0" in data[:2]:
        return "utf-16-be" if data[0] == 0 else "utf-16-le"
    return "utf-8-sig"
