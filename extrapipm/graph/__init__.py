"""Expression graphs, compiled for values and exact derivatives of any order."""
