"""The back ends, each of which factors a KKT matrix and solves with it."""
