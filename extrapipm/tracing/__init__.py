"""Running plain NumPy functions on values that record a graph."""
