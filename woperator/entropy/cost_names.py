"""The names of the built-in costs. Importing them does not load numba."""

COSTS = ("paper", "mdl")
