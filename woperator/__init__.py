"""Learn image operators from example pairs."""

__version__ = "1.0.0"
