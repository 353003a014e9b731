"""Numbers in few characters, for tables, drawings and phrases."""


def percent(fraction: float) -> str:
    """Format a fraction as a percentage of three significant digits, so that only 0 reads as 0%.

    >>> percent(0.03767), percent(0.0000012), percent(0), percent(1)
    ('3.77%', '0.00012%', '0%', '100%')
    """
    rounded = float(f"{100 * fraction:.3g}")
    without_exponent = f"{rounded:.12f}"
    return without_exponent.rstrip("0").rstrip(".") + "%"


def short_number(value: float) -> str:
    """Format a number in few characters: with one decimal below 10, and with none from there on.

    >>> short_number(44.5), short_number(6.66), short_number(-0.04)
    ('44', '6.7', '0.0')
    """
    rounds_to_ten_or_more = abs(value) >= 9.95
    return f"{value:z.0f}" if rounds_to_ten_or_more else f"{value:z.1f}"
