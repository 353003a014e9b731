"""Under the description length, an ID is no better than guessing."""

import numpy as np
import pytest

import woperator


def table(path, *, labels, repeated_ids=0, informative=False):
    """Write 300 rows with an ID, two binary columns, and labels that are equally common."""
    rng = np.random.default_rng(0)
    y = rng.permutation(300) % labels
    ids = np.arange(300) % (300 - repeated_ids)
    a, b = rng.integers(2, size=(2, 300))
    rows = zip(ids, y % 2 if informative else a, b, y, strict=True)
    path.write_text("id,a,b,y\n" + "".join("p{},{},{},c{}\n".format(*row) for row in rows))
    return path


@pytest.mark.parametrize("solver", ["auto", "exact", "exhaustive"])
@pytest.mark.parametrize(("labels", "repeated_ids"), [(2, 0), (5, 0), (5, 3)])
def test_labels_that_nothing_predicts_get_no_column(tmp_path, solver, labels, repeated_ids):
    path = table(tmp_path / "a.csv", labels=labels, repeated_ids=repeated_ids)
    result = woperator.select(path, label="y", cost="mdl", solver=solver)
    assert (result.names, result.minima, result.guarantee) == ((), [()], "proven")
    assert result.cost == result.lower_bound == result.trace[-1][1] == 1


def test_an_id_does_not_join_an_included_column(tmp_path):
    path = table(tmp_path / "a.csv", labels=5)
    result = woperator.select(path, label="y", cost="mdl", include=["b"])
    assert result.names == ("b",)
    assert result.cost == pytest.approx(1 + np.log(3) / (300 * np.log(5)))


def test_a_real_column_beats_guessing(tmp_path):
    path = table(tmp_path / "a.csv", labels=5, informative=True)
    assert woperator.select(path, label="y", cost="mdl").names == ("a",)
