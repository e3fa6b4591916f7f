"""The algorithms, on NumPy and SciPy alone."""
