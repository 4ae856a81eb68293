"""Describes the extension module to cffi. The declarations come from the public header."""

from pathlib import Path

from cffi import FFI

SOURCES = Path("csrc")
HEADER = (SOURCES / "mws.h").read_text()

ffi = FFI()
ffi.cdef("#define MWS_MAX_NODES ...\n#define MWS_FARTHEST ...")
ffi.cdef(HEADER.split("/* BEGIN API */")[1].split("/* END API */")[0])
ffi.set_source(
    "mws_cli.core._native",
    '#include "mws.h"',
    sources=sorted(map(str, SOURCES.rglob("*.c"))),
    depends=sorted(map(str, SOURCES.rglob("*.h"))),
    include_dirs=[str(SOURCES)],
    # Fused multiply-adds would round differently, and the labels must not depend on the CPU.
    extra_compile_args=["-std=c11", "-O3", "-ffp-contract=off", "-fvisibility=hidden", "-pthread"],
    extra_link_args=["-pthread"],
)
