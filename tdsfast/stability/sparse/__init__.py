"""The roots of large sparse systems, by sparse factorisations of the characteristic matrix."""
