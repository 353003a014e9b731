"""Indices that pair each pixel with the one next to it."""

Index = tuple[slice, ...]


def neighbours_along(axis: int) -> tuple[Index, Index]:
    """Return the index of the pixels that have a next one along `axis`, and that of those next."""
    earlier_axes = (slice(None),) * axis
    return (*earlier_axes, slice(None, -1)), (*earlier_axes, slice(1, None))
