"""Reading a binary pattern's *weight*: its counts of the two labels, packed into one word.

The count of label 0 is in the low 32 bits and that of label 1 in the high 32, so adding two weights
adds both counts.
"""

from ..kernels.jit import inlined
from ..sampling.counts import COUNT_MASK

COUNT_BITS = 32
#: The weights of one sample of each label.
ONE_OF_LABEL_0 = 1
ONE_OF_LABEL_1 = 1 << COUNT_BITS


@inlined
def count_of_label(weight: int, label: int) -> int:
    """Return how many samples of `label`, 0 or 1, a packed weight holds."""
    return (weight >> (COUNT_BITS * label)) & COUNT_MASK


@inlined
def is_single(weight: int) -> bool:
    """Return whether a packed weight holds exactly one sample."""
    return count_of_label(weight, label=0) + count_of_label(weight, label=1) == 1


@inlined
def has_both_labels(weight: int) -> bool:
    """Return whether a packed weight holds samples of both labels. This takes no branch."""
    return (count_of_label(weight, label=0) != 0) & (count_of_label(weight, label=1) != 0)
