"""The layer above the loops: attempts, remedies, the incumbent and the verdict."""
