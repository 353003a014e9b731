"""The napari panel. Only `widget` needs Qt, and only `widget` imports napari as it loads."""
