"""Read and write the tables of a graph: edges, pairs of nodes, and results."""
