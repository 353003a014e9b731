"""From a model and pixels to output pixels and their scores."""
