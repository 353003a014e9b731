"""Rounding in whole numbers."""


def ceil_div(number: int, divisor: int) -> int:
    """Divide, and round up.

    >>> ceil_div(7, 2), ceil_div(8, 2)
    (4, 4)
    """
    return -(-number // divisor)


def round_up(number: int, multiple: int) -> int:
    """Return the least multiple of `multiple` that is not below `number`.

    >>> round_up(7, 4), round_up(8, 4)
    (8, 8)
    """
    return ceil_div(number, multiple) * multiple
