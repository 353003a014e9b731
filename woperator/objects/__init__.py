"""Numbered objects in arrays of any number of axes: splitting, matching and measuring them."""
