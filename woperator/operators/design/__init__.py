"""`design`: the one best window and its table."""
