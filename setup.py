"""What pyproject.toml cannot say: the cffi extension, and that one wheel serves every Python."""

from setuptools import setup

setup(
    cffi_modules=["csrc/build_ffi.py:ffi"],
    options={"bdist_wheel": {"py_limited_api": "cp311"}},
)
