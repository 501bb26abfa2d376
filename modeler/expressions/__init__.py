"""Array expressions in the unknowns: a graph over flat vectors and linear maps."""
