"""The napari panel. Only `widget` and `controls` need Qt, and none imports napari as it loads."""
