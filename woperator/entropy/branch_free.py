"""A conditional without a branch, for loops whose conditions the processor cannot predict."""

from ..kernels.jit import inlined


@inlined
def zero_unless(condition: bool, value: int) -> int:
    """Return `value` if `condition` is true, and otherwise 0."""
    return condition * value
