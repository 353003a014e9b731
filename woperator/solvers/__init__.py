"""Searches for the subset of lowest cost. They know subsets and costs, never images."""
