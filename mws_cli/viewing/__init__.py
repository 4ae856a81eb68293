"""Show volumes in Neuroglancer, from a server that only their owner can use."""
