"""The size, box, coordinate sums and intensities of each label in an array."""

import numpy as np

from mws_cli.core.native import Run, adopt, ffi, lib, pointer, record_type

_TYPES = {"u1": lib.MWS_UINT8, "u2": lib.MWS_UINT16, "f4": lib.MWS_FLOAT32, "f8": lib.MWS_FLOAT64}
_OBJECT = record_type("mws_object", id="u8", voxels="i8", begin="3i8", end="3i8", sums="3i8")
_INTENSITY = record_type("mws_intensity", sum="f8", least="f8", most="f8")


def objects_in(labels: np.ndarray, image: np.ndarray | None = None) -> np.ndarray:
    """An `mws_object` for each label but 0, as the records `object` and `intensities`.

    The labels are (Z, Y, X) integers, and an `id` has their bits. The image is (C, Z, Y, X).
    """
    labels = np.ascontiguousarray(labels, labels.dtype.newbyteorder("="))
    image = np.empty(0, "u1") if image is None else image
    kind = next((kind for kind in _TYPES if np.can_cast(image.dtype, kind)), "f8")
    arrays = [pointer(array, "uint8_t") for array in (labels, np.ascontiguousarray(image, kind))]
    spec = {"shape": labels.shape, "labels": arrays[0], "label_bytes": labels.itemsize}
    spec |= {"image": arrays[1], "type": _TYPES[kind], "channels": len(image)}
    kept = ffi.gc(ffi.new("mws_measure_spec *", spec), lambda _, alive=arrays: None)
    address, count = ffi.new("mws_object **"), ffi.new("uint32_t *")
    with Run() as run:
        run.call(lib.mws_measure, run.handle, kept, address, count)
    record = np.dtype([("object", _OBJECT), ("intensities", _INTENSITY, (len(image),))])
    return adopt(address[0], count[0], record)
