"""The parts that the QP loop and the nonlinear loop share. They run without the GIL."""
