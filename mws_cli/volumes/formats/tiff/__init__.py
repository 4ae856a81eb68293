"""Plain, ImageJ, OME and BigTIFF files."""
