"""Imported before forking, so that a short run spends its time on the work."""

import gc
import pkgutil
from importlib import import_module

import mws_cli
from tests.helpers import mws

for module in pkgutil.walk_packages(mws_cli.__path__, "mws_cli."):
    if module.name.split(".")[1] in ("batch", "blocks", "volumes"):
        import_module(module.name)
mws("segment", "absent.npy", "absent.zarr")
gc.freeze()
