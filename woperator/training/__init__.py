"""`train`: stages of many small tables."""
