"""From pixels to the binary planes that tables look at."""
