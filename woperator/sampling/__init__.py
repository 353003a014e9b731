"""From planes to the patterns seen through a window, and their counts."""
