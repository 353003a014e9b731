import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from hand_made import SQUARE, one_table, one_table_models, rank_filter
from woperator.api.operator import Operator
from woperator.image.conventions import COLOURS
from woperator.operators.model import basis as basis_module
from woperator.operators.model.basis import Rule, find_basis
from woperator.sampling.window import window_points

colours = st.sampled_from(COLOURS)


def every_pattern(model):
    """Each point's value in every pattern, and the output that `apply` gives for it."""
    points = list(dict.fromkeys([*map(tuple, model.only_table.points[:, 1:].tolist()), (0, 0)]))
    patterns = np.arange(1 << len(points))
    values = {point: patterns >> bit & 1 == 1 for bit, point in enumerate(points)}
    side = 2 * model.halo + 1
    patches = np.zeros((side, len(patterns), side), bool)
    for (dy, dx), value in values.items():
        patches[model.halo + dy, :, model.halo + dx] = value
    output = Operator(model).apply(patches.reshape(side, -1))
    return values, output[model.halo, model.halo :: side]


def matches(rule, values):
    tests = [values[point] for point in rule.white] + [~values[point] for point in rule.black]
    return np.all([np.ones_like(values[0, 0]), *tests], axis=0)


@given(one_table_models(), colours)
def test_the_rules_are_the_operator_and_nothing_is_spare(model, colour):
    values, output = every_pattern(model)
    wanted = output == (colour == "white")
    basis = find_basis(model, colour)
    depth = sum((matches(rule, values) for rule in basis.rules), np.zeros(len(wanted), int))
    assert basis.complete
    assert np.array_equal(depth > 0, wanted)
    for rule in basis.rules:
        assert (depth[matches(rule, values)] == 1).any()
        for point in rule.white + rule.black:
            wider = Rule(set(rule.white) - {point}, set(rule.black) - {point}, None)
            assert not wanted[matches(wider, values)].all()


@given(one_table_models(), colours)
def test_each_rule_matches_the_most_pixels_that_earlier_ones_leave(model, colour):
    values, output = every_pattern(model)
    table, left = model.only_table, np.zeros(len(output), int)
    if table.seen is not None and len(model.passthrough) < 2:
        own_origin = len(table.scores) == len(output)
        origin = 0 if own_origin or model.passthrough != ("black",) else len(table.scores)
        left[table.seen[:, 0] + origin] = table.seen[:, 1]
    for kept in model.passthrough:
        left[values[0, 0] == (kept == "white")] = 0
    basis = find_basis(model, colour)
    assert basis.pixels == left[output == (colour == "white")].sum()
    for rule in basis.rules:
        if rule.pixels is not None:
            assert rule.pixels == left[matches(rule, values)].sum()
            assert rule.pixels == max(left[matches(other, values)].sum() for other in basis.rules)
            left[matches(rule, values)] = 0
    assert sum(rule.pixels or 0 for rule in basis.rules) == basis.pixels


def test_an_erosion_has_one_rule():
    (rule,) = find_basis(rank_filter(SQUARE, 9), "white").rules
    assert rule == Rule(tuple(map(tuple, SQUARE)), (), None)


@pytest.mark.parametrize("colour", COLOURS)
def test_a_median_has_126_rules(colour):
    rules = find_basis(rank_filter(SQUARE, 5), colour).rules
    assert len(rules) == 126
    assert {len(getattr(rule, colour)) for rule in rules} == {5}


def test_the_rule_for_a_colour_that_passes_through_comes_first():
    model = one_table([(0, 1)], [False, True], seen=np.array([[1, 7]]), passthrough=("white",))
    assert find_basis(model, "white").rules == (Rule(((0, 0),), (), None), Rule(((0, 1),), (), 7))


def test_a_large_irregular_table_is_covered_exactly():
    points = window_points("4x4").tolist()
    model = one_table(points, np.random.default_rng(0).random(1 << 16) < 0.9)
    covered = np.zeros((2,) * 16, bool)
    for rule in find_basis(model, "white").rules:
        fixed = dict.fromkeys(rule.white, 1) | dict.fromkeys(rule.black, 0)
        covered[tuple(fixed.get(tuple(point), slice(None)) for point in points[::-1])] = True
    assert np.array_equal(covered.ravel(), model.only_table.scores > 0)


@pytest.mark.parametrize("limit", ["MAX_INTERVALS", "MAX_VOLUME", "MAX_COMPARISONS"])
def test_at_a_limit_the_rules_found_are_true_and_start_with_the_most_used(monkeypatch, limit):
    monkeypatch.setattr(basis_module, limit, 20)
    model = rank_filter(SQUARE, 5, seen=np.array([[0b000011111, 3], [0b111110000, 9]]))
    values, output = every_pattern(model)
    basis = find_basis(model, "white")
    assert not basis.complete
    assert [rule.pixels for rule in basis.rules[:2]] == [9, 3]
    assert all(output[matches(rule, values)].all() for rule in basis.rules)
