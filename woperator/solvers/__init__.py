"""Searches for the subset of lowest cost. They know subsets and costs, never images."""

#: Kept here, apart from the code, so that the command line can list them without loading numba.
SOLVERS = ("auto", "ucs", "ubb", "sffs", "exhaustive", "exact")
