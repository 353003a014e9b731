"""Running a model on an image, in memory or as a Dask array."""
