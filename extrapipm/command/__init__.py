"""The command `extrapipm FILE`, and its reader of MPS and QPS files."""
