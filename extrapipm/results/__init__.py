"""What the solvers found, in the fields and signs that users expect."""
