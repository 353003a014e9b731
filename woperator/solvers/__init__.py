"""From a cost to the best window. Solvers know subsets and costs, never images."""
