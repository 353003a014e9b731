"""Each command's options. Importing them loads neither NumPy nor numba."""
