"""Files of outlines: GeoJSON as QuPath has it, and ImageJ's ROIs."""
