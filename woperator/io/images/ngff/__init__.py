"""OME-Zarr, the format of the next-generation file format (NGFF) specification."""
