"""The names of a binary image's two colours, and of what may lie beyond its edge."""

COLOURS = ("black", "white")  # indexed by a pixel's value
BORDERS = ("background", "reflect", "nearest")
