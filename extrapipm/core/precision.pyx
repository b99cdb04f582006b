"""The precision of a double, for Python. Compiled code takes it from precision.pxd."""

globals().update(EPSILON=EPSILON, ROUNDING=ROUNDING)
