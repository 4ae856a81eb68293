"""What TensorStore reads: N5, Neuroglancer precomputed, and Zarr at an address."""
