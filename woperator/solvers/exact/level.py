"""What the exact solver keeps of an interval of binary features, for its children to start from."""

from ...kernels.records import Record, Words
from .runs import Runs


class Level(Record):
    """Each level's arrays lie where those of the level above end, or are the very same ones."""

    undecided: int
    is_dense: bool
    closed: int  # the cost of the cells that were dropped from the table
    entropy: int  # of B, in the table
    cells: int  # the patterns of A in the table; padded to whole words if it is dense

    # A sorted table: see `bound`.
    keys: Words
    weights: Words
    rows: int

    # A dense one: see `dense`.
    penalty: int  # of A, in the table
    runs: Runs  # two records: the narrow list and the wide one
    marks: int  # where the pyramid ends
    mark_words: int  # the length of its base
