"""Phrases about a designed operator's hit-or-miss rules, for both the terminal and the page."""

from ..operators.model.basis import Basis, Rule
from ..support.plain import counted
from .numbers import percent
from .summary import source_name


def matches_everywhere(rule: Rule) -> bool:
    """Return whether a rule asks nothing of any point."""
    return not rule.white and not rule.black


def last_source(basis: Basis) -> int:
    """Return the latest image that a pass's rules read: 0 for the input, n for pass n's output."""
    if basis.sources == 1:
        return 0
    return max((source for source, *_ in basis.points), default=0)


def rule_count_phrase(basis: Basis) -> str:
    """Say how many rules there are, and which colour the output has where one matches."""
    if not basis.rules:
        return f"none: the output is never {basis.colour}"
    if matches_everywhere(basis.rules[0]):
        return f"1 rule: the output is always {basis.colour}"
    count = counted(len(basis.rules), "rule")
    if not basis.complete:
        return f"too many to find them all; the output is {basis.colour} where any of {count} match"
    return f"{count}; the output is {basis.colour} where one matches"


def coverage_phrase(basis: Basis, max_rules: int) -> str:
    """Say what share of the training pixels the first `max_rules` rules account for.

    If training pixels were not counted, say only that these rules are the simplest; or nothing,
    if they are all the rules.
    """
    shown = basis.rules[:max_rules]
    if not basis.pixels:
        return f"these are the {len(shown):,} simplest" if len(shown) < len(basis.rules) else ""
    matched_pixels = sum(rule.pixels for rule in shown if rule.pixels is not None)
    share = percent(matched_pixels / basis.pixels)
    # A first rule without a count keeps the pixels that had the colour already.
    verb = "turned" if shown[0].pixels is None else "made"
    return f"those shown account for {share} of the training pixels {verb} {basis.colour}"


def rule_share_phrase(basis: Basis, rule: Rule) -> str:
    """Give one rule's share of the training pixels; or nothing, if they were not counted.

    The rule for pixels that pass through has no count, and is called "unchanged".
    """
    if not basis.pixels:
        return ""
    return "unchanged" if rule.pixels is None else percent(rule.pixels / basis.pixels)


def panels_phrase(basis: Basis) -> str:
    """Say which images and slices lie side by side in a rule's drawing; nothing if only one."""
    # A point is (dy, dx), after its slice in a volume, after its source if there are several.
    offsets = [point[1:] if basis.sources > 1 else point for point in basis.points]
    slices = [0, *(offset[0] for offset in offsets if len(offset) == 3)]
    slice_range = f"slices {min(slices)} to {max(slices)}" if any(slices) else ""
    last = last_source(basis)
    if last == 0:
        return f"{slice_range} lie side by side" if slice_range else ""
    phrase = "from left to right: " + ", ".join(source_name(source) for source in range(last + 1))
    if slice_range:
        phrase += f", each with {slice_range}"
    return phrase
