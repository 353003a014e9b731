"""From pattern counts to the cost of a window."""
