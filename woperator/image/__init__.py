"""From pixels in any encoding to one canonical array, and example pairs of such arrays."""
