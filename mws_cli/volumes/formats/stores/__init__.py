"""N5 and Neuroglancer precomputed, and the addresses at which they and Zarr may lie."""
