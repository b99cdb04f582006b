"""The public functions: from their arguments to a result."""
