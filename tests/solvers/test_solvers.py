import pickle
import signal
import tracemalloc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import naive
import woperator
from woperator.solvers.search_options import SOLVERS
from woperator.solvers.ucs import restrictions


@st.composite
def u_shaped(draw):
    """The greater of a rising and a falling function is U-shaped; small weights make plateaus."""
    n = draw(st.integers(0, 8))
    weights = st.lists(st.integers(0, draw(st.sampled_from([1, 3, 50]))), min_size=n, max_size=n)
    up, down, offset, step = (
        draw(weights),
        draw(weights),
        draw(st.integers(0, 60)),
        draw(st.integers(1, 4)),
    )
    return n, lambda s: max(sum(up[i] for i in s), offset - sum(down[i] for i in s)) // step


def subset_sum(n, seed=0):
    weights = np.random.default_rng(seed).integers(1, 10**6, n).tolist()
    return lambda subset: abs(sum(weights) // 3 + 0.5 - sum(weights[i] for i in subset))


def recording(cost):
    calls = []
    return calls, lambda subset: (calls.append(subset), cost(subset))[1]


@pytest.mark.parametrize("solver", ["ucs", "ubb", "exhaustive", "auto", "exact"])
@given(u_shaped(), st.integers(0, 99), st.data())
def test_every_minimum_of_a_u_shaped_cost_is_found(solver, instance, seed, data):
    n, cost = instance
    include = [i for i in range(n) if data.draw(st.integers(0, 5)) == 5]
    limits = {"include": include, "max_size": data.draw(st.none() | st.integers(len(include), n))}
    calls, counted = recording(cost)
    result = woperator.minimize(counted, n, solver=solver, seed=seed, **limits)
    lowest, expected = naive.minima(cost, n, **limits)
    assert (result.cost, result.minima, result.subset) == (lowest, expected, expected[0])
    assert result.evaluations == len(calls) == len(set(calls))
    assert set(calls) <= set(naive.subsets(n, **limits))
    assert result.guarantee == ("if-u-shaped" if solver in ("ucs", "ubb") else "proven")


@given(u_shaped(), st.integers(0, 99))
def test_ucs_takes_the_same_path_with_lists_as_with_flags(instance, seed):
    n, cost = instance
    paths = []
    for most in (26, -1):
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(restrictions, "MAX_FLAGGED", most)
            calls, counted = recording(cost)
            woperator.minimize(counted, n, solver="ucs", seed=seed)
            paths.append(calls)
    assert paths[0] == paths[1]


@pytest.mark.parametrize("solver", ["ucs", "ubb", "exhaustive"])
def test_subsets_span_several_words(solver):
    cost = subset_sum(70)
    result = woperator.minimize(cost, 70, solver=solver, include=[3, 68], max_size=4)
    assert result.minima == naive.minima(cost, 70, include=[3, 68], max_size=4)[1]


def pudil(cost, n):
    chosen, best = set(), {}

    def value(subset):
        return cost(tuple(sorted(subset)))

    while len(chosen) < n:
        chosen = min((chosen | {f} for f in range(n) if f not in chosen), key=value)
        best[len(chosen)] = min(best.get(len(chosen), np.inf), value(chosen))
        while len(chosen) > 2:
            smaller = min((chosen - {f} for f in chosen), key=value)
            if value(smaller) >= best[len(smaller)]:
                break
            chosen, best[len(smaller)] = smaller, value(smaller)
    return min(cost(()), *best.values())


@pytest.mark.parametrize("seed", range(12))
def test_sffs_is_pudils(seed):
    cost = subset_sum(9, seed)
    result = woperator.minimize(cost, 9, solver="sffs")
    assert result.cost <= pudil(cost, 9) == pytest.approx(result.cost, rel=1e-12)
    assert (result.guarantee, result.lower_bound) == ("none", None)


def test_sffs_ends_on_a_plateau_and_keeps_to_its_limits():
    calls, counted = recording(lambda subset: 1)
    result = woperator.minimize(counted, 12, solver="sffs", include=[7], max_size=5)
    assert result.subset == (7,)
    assert all(7 in subset for subset in calls) and max(map(len, calls)) == 5


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("budget", [1, 2, 17, 60])
def test_a_budget_gives_the_best_so_far(solver, budget):
    cost = subset_sum(14)
    calls, counted = recording(cost)
    result = woperator.minimize(counted, 14, solver=solver, max_evaluations=budget)
    assert result.evaluations == len(calls) == budget
    assert result.cost == min(map(cost, calls)) == cost(result.subset)
    assert (result.guarantee, result.stopped) == ("none", "evaluations")


@pytest.mark.parametrize("solver", ["ucs", "ubb", "exhaustive"])
def test_a_budget_that_just_suffices_keeps_the_guarantee(solver):
    whole = woperator.minimize(subset_sum(8), 8, solver=solver)
    tight = woperator.minimize(subset_sum(8), 8, solver=solver, max_evaluations=whole.evaluations)
    assert (tight.guarantee, tight.stopped) == (whole.guarantee, None)


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_target_stops_at_the_first_subset_that_meets_it(solver):
    cost = subset_sum(14)
    calls, counted = recording(cost)
    result = woperator.minimize(counted, 14, solver=solver, target=300_000)
    first = [cost(subset) <= 300_000 for subset in calls].index(True)
    assert len(calls) - first <= (14 if result.solver == "sffs" else 1)
    assert (result.stopped, result.evaluations) == ("target", len(calls))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_time_limit_still_gives_an_answer(solver):
    cost = subset_sum(40)
    result = woperator.minimize(cost, 40, solver=solver, time_limit=1e-9)
    assert (result.cost, result.stopped, result.guarantee) == (cost(result.subset), "time", "none")


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("how", ["signal", "exception"])
def test_ctrl_c_gives_the_best_so_far(solver, how):
    calls, cost = recording(subset_sum(30))

    def interrupting(subset):
        if len(calls) == 20 and how == "exception":
            raise KeyboardInterrupt
        if len(calls) == 19 and how == "signal":
            signal.raise_signal(signal.SIGINT)
        return cost(subset)

    with pytest.warns(woperator.InputWarning, match="interrupted"):
        result = woperator.minimize(interrupting, 30, solver=solver)
    assert (result.stopped, result.evaluations) == ("interrupt", 20)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.parametrize("solver", SOLVERS)
def test_what_a_cost_raises_reaches_the_caller(solver):
    with pytest.raises(ZeroDivisionError):
        woperator.minimize(lambda subset: 1 / (len(subset) - 3), 9, solver=solver)
    with pytest.raises(woperator.InputError, match="must return a number"):
        woperator.minimize(lambda subset: np.nan if subset else 0, 4, solver=solver)


@pytest.mark.parametrize("solver", SOLVERS)
def test_infinite_and_negative_costs(solver):
    result = woperator.minimize(lambda s: -len(s) if s else np.inf, 4, solver=solver)
    assert result.subset == (0, 1, 2, 3)
    assert woperator.minimize(lambda s: np.inf, 3, solver=solver).subset == ()
    assert woperator.minimize(lambda s: -np.inf, 3, solver=solver).stopped is None


def test_ucs_follows_its_seed():
    paths = []
    for seed in (1, 1, 2):
        calls, counted = recording(subset_sum(10))
        woperator.minimize(counted, 10, solver="ucs", seed=seed)
        paths.append(calls)
    assert paths[0] == paths[1] != paths[2]


@pytest.mark.parametrize("solver", ["ucs", "ubb"])
@pytest.mark.parametrize("n", [49, 130])
def test_memory_follows_the_budget_on_a_large_lattice(solver, n):
    woperator.minimize(len, 2, solver=solver)
    tracemalloc.start()
    result = woperator.minimize(subset_sum(n), n, solver=solver, max_evaluations=1500)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.evaluations == 1500 and peak < 4_000_000


@pytest.mark.filterwarnings("error::woperator.InputWarning")
def test_a_slow_start_is_no_sign_of_a_hopeless_search(monkeypatch):
    now = [0.0]

    def cost(subset):
        now[0] = 1000.0
        return len(subset)

    monkeypatch.setattr("woperator.solvers.oracle.clock", lambda: now[0])
    assert woperator.minimize(cost, 10, solver="exhaustive").evaluations == 1024


def test_a_hopeless_search_says_so():
    def cost(subset):
        if caught:
            raise KeyboardInterrupt
        return len(subset)

    with pytest.warns(woperator.InputWarning) as caught:
        woperator.minimize(cost, 60, solver="exhaustive")
    assert "may take years" in str(caught[0].message)


@pytest.mark.parametrize(
    "options",
    [
        {"solver": "best"}, {"max_evaluations": 0}, {"max_evaluations": 1.5}, {"time_limit": -1},
        {"time_limit": np.nan}, {"seed": -1}, {"include": [5]}, {"include": 1}, {"include": [-1]},
        {"max_size": -1}, {"max_size": 1, "include": [0, 1]}, {"target": "low"}, {"threads": 0},
    ],
)  # fmt: skip
def test_a_bad_option_is_named(options):
    with pytest.raises(woperator.InputError, match=next(iter(options))):
        woperator.minimize(len, 5, **options)


def test_a_result_can_be_sent_to_another_process():
    result = woperator.minimize(lambda subset: abs(len(subset) - 1), 3, solver="ucs")
    assert pickle.loads(pickle.dumps(result)).minima == [(0,), (1,), (2,)]
