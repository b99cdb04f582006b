"""Programs written in JAX, and solutions that JAX can differentiate."""

from extrapipm.interop.jax._layers import argmin, argmin_qp
from extrapipm.interop.jax._minimize import minimize

__all__ = ["argmin", "argmin_qp", "minimize"]
