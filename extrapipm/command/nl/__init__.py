"""AMPL's .nl files and its protocol for solvers, after D. M. Gay, "Writing .nl Files" (2005)."""
