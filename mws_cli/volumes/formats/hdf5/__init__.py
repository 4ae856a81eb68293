"""HDF5 datasets, through the `hdf5` extra."""
