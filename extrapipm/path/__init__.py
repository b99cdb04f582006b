"""The series that follows the central path, and the arcs made from it."""
