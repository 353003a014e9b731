"""Plain text for messages: users' text made safe to print, counts and durations."""

import re

#: Control characters, line separators, changes of the direction of text, and surrogates.
_UNSAFE_CHARACTER = re.compile(
    r"[\x00-\x1f\x7f-\x9f\u2028\u2029\u202a-\u202e\u2066-\u2069\ud800-\udfff]"
)


def printable(text: object) -> str:
    r"""Return `text` with escapes for the characters that act on a terminal or cannot be encoded.

    >>> print(printable("[b]é\n"))
    [b]é\n
    """
    return _UNSAFE_CHARACTER.sub(_escape, str(text))


def _escape(match: re.Match[str]) -> str:
    """Return the matched character as Python spells it in a string, with a backslash."""
    quoted = ascii(match.group())
    return quoted[1:-1]


def counted(count: int, noun: str) -> str:
    """Return a count and its noun, which gets an "s" unless the count is 1.

    >>> counted(1, "page"), counted(1200, "page")
    ('1 page', '1,200 pages')
    """
    ending = "" if count == 1 else "s"
    return f"{count:,} {noun}{ending}"


def duration(seconds: float) -> str:
    """Return a length of time as rounded text, in seconds, minutes or hours.

    >>> duration(12.3), duration(200), duration(9000)
    ('12 s', '3 min', '2.5 h')
    """
    if seconds < 100:
        return f"{seconds:.0f} s"
    if seconds < 100 * 60:
        return f"{seconds / 60:.0f} min"
    return f"{seconds / 3600:.1f} h"
