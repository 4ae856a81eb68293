"""Captions as pixels, from the few glyphs that the preview needs."""

import numpy as np

# Seven rows of five pixels, each row as two hexadecimal digits.
_GLYPHS = {
    " ": "00000000000000", "0": "0e11131519110e", "1": "040c040404040e", "2": "0e11010204081f",
    "3": "1e01010e01011e", "4": "02060a121f0202", "5": "1f101e0101110e", "6": "0608101e11110e",
    "7": "1f010204080808", "8": "0e11110e11110e", "9": "0e11110f01020c", "A": "0e11111f111111",
    "B": "1e11111e11111e", "C": "0e11101010110e", "D": "1e11111111111e", "E": "1f10101e10101f",
    "I": "0e04040404040e", "L": "1010101010101f", "N": "11191513111111", "O": "0e11111111110e",
    "R": "1e11111e141211", "S": "0f10100e01011e", "T": "1f040404040404", "U": "1111111111110e",
    "G": "0e11101711110f", "H": "1111111f111111", "M": "111b1515111111", "Y": "1111110a040404",
    ".": "00000000000c0c", "-": "0000001f000000", "+": "0004041f040400",
}  # fmt: skip


def lettering(text: str, zoom: int = 2) -> np.ndarray:
    """One line of text, True where there is ink."""
    rows = np.array([list(bytes.fromhex(_GLYPHS[letter])) for letter in text], np.uint8).T
    ink = np.unpackbits(rows[..., np.newaxis], axis=2)[..., 2:].reshape(len(rows), -1)
    return ink.repeat(zoom, axis=0).repeat(zoom, axis=1).astype(bool)
