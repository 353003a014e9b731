"""TIFF: its directories, how they form stacks, their pixels, and writing them."""
