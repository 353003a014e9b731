"""The branch and bound that proves its answer. ``docs/method.md`` proves its bounds.

The modules share these terms:

- An *interval* ``[A, B]`` is the set of the subsets that contain ``A`` and lie within ``B``. ``A``
  has the features that were *taken*, and ``B`` all but those *left out*. The rest are *undecided*.
- A *cell* is a pattern of ``A``: the samples that agree on the features taken. It is *mixed* if it
  has several labels, and *closed* if it costs the same throughout the interval; otherwise *open*.
- A *single* is a pattern that was seen once. A sample is *lonely* if it is single under ``B``, not
  under ``A``, and the only one of its label in its cell.
- Costs are whole numbers, in the fixed point of a `LogTable`. *Work* is counted in table rows.
"""
