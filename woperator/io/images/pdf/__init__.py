"""PDF, with the libraries of the ``pdf`` extra."""
