"""Users' input, checked and translated to the form that the loops solve, and back."""
