"""The threads that share a sparse factorization and its solves."""
