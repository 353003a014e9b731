"""From pixels in any encoding to the binary planes that tables look at."""
