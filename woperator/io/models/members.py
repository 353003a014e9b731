"""The names of the files, or *members*, in a model's archive."""

from collections.abc import Callable

#: The description, as JSON.
DESCRIPTION_MEMBER = "model.json"
#: Every table's scores, in either kind of model.
SCORES_MEMBER = "scores.bin"
#: The tests of a cascade's tables.
TESTS_MEMBER = "tests.bin"
#: The patterns that training met, for tables on binary planes.
SEEN_MEMBER = "seen.bin"

#: A function that takes the name of a member, and returns its bytes.
MemberReader = Callable[[str], bytes]
