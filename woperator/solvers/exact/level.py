"""What the exact solver keeps of an interval of binary features, for its children to start from."""

from ...kernels.records import Int64Array, Record
from .runs import RunList


class IntervalTable(Record):
    """The patterns of an interval ``[A, B]``, without the cells that cost the same throughout it.

    There is one for each level of the walk. Each level's arrays lie where those of the level above
    end, or are the very same ones. Costs are in fixed point.
    """

    undecided: int  # how many features are in B but not in A
    is_dense: bool  # or else sorted
    closed_cost: int  # of the cells that were dropped from the table
    entropy: int  # of B, in the table
    cell_count: int  # the patterns of A in the table; padded to a multiple of 64 if it is dense

    # A sorted table, as in the module `bound`.
    keys: Int64Array  # [row]: the pattern of B, whose low bits are the undecided features
    weights: Int64Array  # [row]: the two labels' counts, packed
    row_count: int

    # A dense table, as in the module `dense`.
    penalty: int  # of A, in the table
    run_lists: RunList  # two records: the narrow list and the wide one
    pyramid_end: int  # the word of the flag arrays at which its pyramid ends
    base_words: int  # the length of the pyramid's base
