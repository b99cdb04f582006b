"""The KKT matrix: storage, orderings and the back ends that factor it."""
