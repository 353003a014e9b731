import csv
import json
import os
import signal
import subprocess
import sys
from itertools import combinations
from pathlib import Path

import numpy as np
import pytest
from PIL import Image

import woperator
from baseline import numpy_cost, seconds_per_evaluation
from study import protocols
from study.filtering import filter_pair
from study.formats import Table, as_csv, as_markdown
from study.instances import SampleSet, load_sample_sets, simulate
from study.replay import Recorder, replay
from study.shape import count_humps, parts_along_chain
from woperator.entropy.cost import VALUE, PythonCost
from woperator.entropy.penalized import BinaryEntropy
from woperator.io.pairs.pair import Pair
from woperator.sampling.counts import PatternCounts

ROOT = Path(__file__).resolve().parents[1]
COMMAND = [sys.executable, str(ROOT / "scripts" / "experiment.py"), "--quick"]
PLOTS = ["time-simulated", "time-sets", "dfs-calls", "convergence", "u-curve"]
SOLVERS = ["UCS", "UBB", "SFFS"]
# The cost rises from {a} to {a, b}, and falls again at {a, b, c}.
NOT_U_SHAPED = "0 0 0  1 0\n0 1 0  1 0\n1 0 0  2 0\n1 0 1  0 2\n"


def experiment(folder, *arguments, **options):
    return subprocess.run(
        [*COMMAND, *arguments], cwd=folder, capture_output=True, text=True, **options
    )


def table(folder, name, **where):
    with (folder / f"{name}.csv").open(newline="", encoding="utf-8") as file:
        rows = [{key: number(cell) for key, cell in row.items()} for row in csv.DictReader(file)]
    return [row for row in rows if where.items() <= row.items()]


def number(cell):
    try:
        return float(cell)
    except ValueError:
        return cell


def subsets_of(n):
    return [subset for size in range(n + 1) for subset in combinations(range(n), size)]


def naive_patterns(image, window, background):
    """Number what `window` sees at each pixel."""
    height, width = image.shape
    padded = np.pad(image, 2, constant_values=background)
    patterns = np.zeros(image.shape, int)
    for bit, (dy, dx) in enumerate(window):
        patterns += padded[2 + dy : 2 + dy + height, 2 + dx : 2 + dx + width] * 2**bit
    return patterns


def naive_votes(patterns, ideal, sampled):
    """For each pixel: white less black labels among the sampled pixels that have its pattern."""
    labels = np.where(ideal[sampled], 1, -1)
    return np.bincount(patterns[sampled], labels, minlength=patterns.max() + 1)[patterns]


def naive_draw(eligible, count, seed):
    sampled = np.zeros(eligible.shape, bool)
    sampled.flat[np.random.default_rng(seed).choice(np.flatnonzero(eligible), count, False)] = True
    return sampled


def noisy_blocks(shape, white_share):
    rng = np.random.default_rng(0)
    ideal = (rng.random(shape) < white_share).repeat(6, axis=-1).repeat(6, axis=-2)
    return ideal ^ (rng.random(ideal.shape) < 0.1), ideal


@pytest.fixture(scope="module")
def quick(tmp_path_factory):
    folder = tmp_path_factory.mktemp("elsewhere")
    done = experiment(folder)
    assert done.returncode == 0, done.stderr
    return folder / "results", done


@pytest.fixture
def counts():
    rng = np.random.default_rng(0)
    features = rng.random((60, 7)) < 0.4
    labels = features[:, 1] ^ features[:, 4] ^ (rng.random(60) < 0.1)
    return PatternCounts.from_rows(features, np.column_stack([~labels, labels]))


@pytest.mark.slow
def test_table_1_has_the_papers_figures_beside_optimal_searches(quick):
    ours, papers = (table(quick[0], "table-1", source=source) for source in ("here", "paper"))
    assert [row["n"] for row in ours] == [row["n"] for row in papers] == list(range(7, 13))
    assert [papers[-1][f"{solver} evaluations"] for solver in SOLVERS] == [788, 2451, 539]
    for row in ours:
        assert row["UCS optimal"] == row["UBB optimal"] == row["instances"] == 10
        assert row["UCS evaluations"] < row["UBB evaluations"] < 2 ** row["n"]
    assert ours[-1]["SFFS optimal"] < 10
    assert ours[-1]["UCS evaluations"] == pytest.approx(788, rel=0.25)
    assert ours[-1]["UBB evaluations"] == pytest.approx(2451, rel=0.25)


@pytest.mark.slow
def test_table_2_has_each_pair_and_both_means(quick):
    *pairs, mean, papers = table(quick[0], "table-2")
    assert [row["sample set"] for row in pairs] == ["astronaut", "brick", "camera"]
    assert mean["exact optimal"] == 1
    assert mean["UBB evaluations"] == pytest.approx(np.mean([r["UBB evaluations"] for r in pairs]))
    assert (papers["UCS evaluations"], papers["exact evaluations"]) == (16595, "")
    for row in table(quick[0], "shape"):
        assert (row["features"], row["samples"]) == (16, 1152)
        assert row["humps"] > 0


@pytest.mark.slow
def test_a_row_can_be_had_from_the_library(quick, tmp_path):
    pair = [ROOT / "data" / role / "brick.png" for role in ("input", "ideal")]
    woperator.sample([pair], "4x4", tmp_path / "brick.dat", max_samples=1152)
    result = woperator.select(tmp_path / "brick.dat", solver="ucs")
    assert table(quick[0], "table-2")[1]["UCS evaluations"] == result.evaluations
    assert table(quick[0], "shape")[1]["least cost"] == pytest.approx(result.cost)


@pytest.mark.slow
def test_suboptimal_searches_keep_to_the_budget_of_the_slowest(quick):
    budgets = table(quick[0], "table-3", source="here") + table(quick[0], "table-5")[:-2]
    searches = table(quick[0], "table-4", source="here") + table(quick[0], "table-6")[:-2]
    assert len(budgets) == 9
    for first, last in zip(budgets, searches, strict=True):
        assert first["budget"] == np.ceil(max(first[f"{s} evaluations"] for s in SOLVERS))
        assert sum(last[f"{s} best"] for s in SOLVERS) >= last.get("instances", 1)
        for solver in SOLVERS:
            assert last[f"{solver} evaluations"] <= first["budget"]
            assert last[f"{solver} optimal"] <= last[f"{solver} best"]


@pytest.mark.slow
def test_the_page_the_plots_and_what_is_printed(quick):
    folder, done = quick
    page = (folder / "results.md").read_text()
    assert all(f"## Table {number}." in page for number in range(1, 7))
    assert "stand-ins" in page
    assert "| 12 | paper | 100 | 0.69 | 0.27 | 0.06 | 788 | 2,451 | 539 | 100 | 100 | 17 |" in page
    for name in PLOTS:
        assert f"({name}.png)" in page
        with Image.open(folder / f"{name}.png") as image:
            assert np.ptp(np.array(image.convert("RGB")), axis=2).max() > 100  # it has colours
    for row in table(folder, "time-simulated"):
        assert 0 < row["DFS calls"] < row["iterations"]
    timings = done.stdout.splitlines()[:2]
    assert timings[0].startswith("Table 2 took") and timings[1].startswith("As a baseline")
    assert all(line in page for line in timings)
    assert "Simulated instances, n = 12" in done.stderr
    assert "warning" not in done.stderr


@pytest.mark.parametrize("name", ["astronaut", "brick", "camera"])
@pytest.mark.slow
def test_the_reported_errors_are_those_of_a_majority_vote(quick, name):
    paths = [ROOT / "data" / role / f"{name}.png" for role in ("input", "ideal")]
    image, ideal = (np.array(Image.open(path).convert("1")) for path in paths)
    sampled = naive_draw(np.ones_like(ideal), 1152, seed=0)
    rows = table(quick[0], "filtering", **{"sample set": name})
    assert [row["solver"] for row in rows] == [*SOLVERS, "exact", "exhaustive"]
    assert rows[-1]["points"] == table(quick[0], "shape", **{"sample set": name})[0]["best size"]
    for row in rows:
        patterns = naive_patterns(image, json.loads(row["offsets"]), ideal.mean() > 0.5)
        votes = naive_votes(patterns, ideal, sampled)[~sampled]
        wrong = 100 * np.mean(((votes > 0) != ideal[~sampled]) & (votes != 0))
        undecided = 100 * np.mean(votes == 0)
        assert row["unsampled pixels"] == ideal.size - 1152
        assert row["input error %"] == pytest.approx(100 * np.mean((image != ideal)[~sampled]))
        assert wrong - 1e-6 <= row["error %"] <= wrong + undecided + 1e-6


@pytest.mark.parametrize("white_share", [0.3, 0.7])  # either colour lies beyond the edges
def test_filters_learn_from_the_sampled_pixels_and_are_judged_on_the_others(white_share):
    image, ideal = noisy_blocks((8, 10), white_share)
    mask = np.ones_like(ideal)
    mask[10:20, 5:] = False
    pair = Pair(image, ideal, mask)
    [sample_set] = load_sample_sets([pair], [], window="3x3", max_samples=300, seed=4)
    subsets = {"corner": (0, 1, 3, 4), "no origin": (1, 5, 6), "all": range(9), "none": ()}
    filtered = filter_pair("blocks", sample_set.pair, sample_set.counts, subsets)

    sampled = naive_draw(mask, 300, seed=4)
    unsampled = mask & ~sampled
    assert np.array_equal(filtered.preview.sampled, sampled)
    assert filtered.input_error == np.mean((image != ideal)[unsampled])
    for solver, subset in subsets.items():
        window = [(index // 3 - 1, index % 3 - 1) for index in subset]
        votes = naive_votes(naive_patterns(image, window, ideal.mean() > 0.5), ideal, sampled)
        result = filtered.filters[solver]
        assert result.window == window
        assert np.array_equal(result.preview[votes != 0], votes[votes != 0] > 0)
        assert result.error == np.mean((result.preview != ideal)[unsampled])
        assert result.error != np.mean((result.preview != ideal)[mask])


def test_the_error_covers_every_page_though_the_picture_shows_a_part(tmp_path):
    image, ideal = noisy_blocks((3, 2, 100), white_share=0.3)
    paths = [tmp_path / "input.tif", tmp_path / "ideal.tif"]
    for path, pages in zip(paths, (image, ideal), strict=True):
        first, *others = map(Image.fromarray, pages)
        first.save(path, save_all=True, append_images=others)
    [sample_set] = load_sample_sets([Pair(*paths)], [], window="1x1", max_samples=500, seed=2)
    filtered = filter_pair("pages", sample_set.pair, sample_set.counts, {"ucs": (0,)})

    sampled = naive_draw(np.ones_like(ideal), 500, seed=2)
    assert np.array_equal([page.sampled for page in sample_set.pair.pages()], sampled)
    assert sample_set.counts.by_label[:, 1].sum() == ideal[sampled].sum()
    assert filtered.filters["ucs"].error == np.mean((image != ideal)[~sampled])
    assert filtered.is_cropped
    assert np.array_equal(filtered.preview.image, image[0, :, 44:556])


@pytest.mark.slow
def test_the_page_and_the_terminal_end_in_the_windows_and_their_errors(quick):
    folder, done = quick
    *_, pictures, errors = (folder / "results.md").read_text().split("\n## ")
    for name in ["01-astronaut", "02-brick", "03-camera"]:
        assert f"(filtered/{name}.png)" in pictures
        with Image.open(folder / "filtered" / f"{name}.png") as picture:
            assert picture.width > 4 * 256
    printed = done.stdout.splitlines()
    assert printed[-1].endswith(str(Path("results", "filtered")))
    *pairs, mean = table(folder, "filtering", solver="SFFS")
    assert mean["error %"] == pytest.approx(np.mean([row["error %"] for row in pairs]))
    for row in pairs:
        assert row["window"] in errors
        cells = [row["sample set"], row["window"], f"{row['error %']:.2f}"]
        assert any(set(cells) <= set(line.split()) for line in printed)


@pytest.mark.slow
def test_skipping_the_simulated_part_leaves_the_rest_as_it_is(quick, tmp_path):
    done = experiment(tmp_path, "--skip-simulated")
    assert done.returncode == 0, done.stderr
    assert "Simulated" not in done.stderr
    folder = tmp_path / "results"
    missing = {path.name for path in quick[0].iterdir() if not (folder / path.name).exists()}
    simulated = {"table-1", "table-3", "table-4", "time-simulated", "dfs-calls"}
    assert {Path(name).stem for name in missing} == simulated
    assert not any(name in (folder / "results.md").read_text() for name in missing)
    for name in ("filtering", "shape", "table-5"):
        assert table(folder, name) == table(quick[0], name)


@pytest.mark.skipif(os.name == "nt", reason="these file names are not allowed")
@pytest.mark.slow
def test_a_users_own_data_and_names(quick, tmp_path):
    name = r"=a|<b>$\oops{$"
    (tmp_path / f"{name}.dat").write_text(NOT_U_SHAPED)
    image = np.random.default_rng(0).random((20, 20)) < 0.5
    mask = np.zeros_like(image)
    mask[:5] = True
    for role, pixels in (("input", image), ("ideal", ~image), ("mask", mask)):
        (tmp_path / role).mkdir()
        Image.fromarray(pixels).save(tmp_path / role / "page.png")
    pair = ["--input", "input", "--ideal", "ideal", "--mask", "mask", "--window", "2x3"]
    done = experiment(tmp_path, *pair, "--dat", f"{name}.dat", "--seed", "1", "-o", "a/b")
    assert done.returncode == 0, done.stderr

    folder = tmp_path / "a" / "b"
    page, dat, _ = table(folder, "shape")
    assert (page["features"], page["samples"], page["least cost"]) == (6, 100, 0)
    assert dat["sample set"] == f"'{name}"
    assert dat["humps"] > 0
    text = (folder / "results.md").read_text()
    assert r"| =a\|&lt;b&gt;\$\\oops{\$ |" in text
    assert "stand-ins" not in text
    # The mask has fewer pixels than are drawn, so none is left to measure an error on.
    filtered = table(folder, "filtering", solver="UCS")
    assert [row["sample set"] for row in filtered] == ["page", "mean"]
    assert [(row["unsampled pixels"], row["error %"]) for row in filtered] == [(0, "")] * 2
    assert (filtered[0]["window"], filtered[0]["offsets"]) == (".../.O.", "[[0, 0]]")
    assert [path.name for path in (folder / "filtered").iterdir()] == ["01-page.png"]
    seed_0, seed_1 = (table(each, "table-3", source="here") for each in (quick[0], folder))
    assert seed_0 != seed_1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--dat", "missing.dat"], "missing.dat"),
        (["--dat", "wide.dat"], "wide.dat has 21 features"),
        (["--dat", "wide.dat", "--max-samples", "5"], "not to --dat"),
        (["--window", "5x5"], "25 points"),
        (["--window", "2x2x2"], "has slices"),
        (["--input", "wide.dat"], "--ideal"),
        (["--seed", "-1"], "--seed"),
        (["--max-samples", "0"], "--max-samples"),
        (["-o", "wide.dat"], "not a folder"),
        (["--dat", "shape.csv", "-o", "."], "would overwrite the input"),
    ],
)
def test_bad_input_gives_one_message_and_no_files(tmp_path, arguments, message):
    (tmp_path / "wide.dat").write_text("0 " * 21 + "1 1\n")
    (tmp_path / "shape.csv").write_text(NOT_U_SHAPED)
    done = experiment(tmp_path, *arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr.splitlines()[-1]
    assert done.stderr.count("error") == 1 and "Traceback" not in done.stderr
    assert len(list(tmp_path.iterdir())) == 2


def test_without_matplotlib_it_fails_before_the_work(tmp_path):
    (tmp_path / "matplotlib.py").write_text("raise ImportError")
    done = experiment(tmp_path, env=os.environ | {"PYTHONPATH": str(tmp_path)})
    assert done.returncode == 2
    [line] = done.stderr.splitlines()
    assert ".[plot]" in line


@pytest.mark.skipif(os.name == "nt", reason="needs POSIX signals")
@pytest.mark.slow
def test_ctrl_c_ends_the_experiment_and_writes_nothing(quick, tmp_path):
    with subprocess.Popen(COMMAND, cwd=tmp_path, stderr=subprocess.PIPE, text=True) as process:
        assert any("suboptimal" in line for line in process.stderr)
        process.send_signal(signal.SIGINT)
        rest = process.stderr.read()
    assert process.returncode == 130
    assert rest.splitlines()[-1] == "woperator: error: interrupted"
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore::woperator.InputWarning")
def test_an_interrupted_search_is_not_recorded():
    def cost(subset):
        if len(subset) == 2:
            raise KeyboardInterrupt
        return -len(subset)

    with pytest.raises(KeyboardInterrupt):
        protocols.run(PythonCost(cost, 4), "ubb", 0)


@pytest.mark.parametrize("name", ["=1+1", "+1", "-1", "@a", " =1"])
def test_no_name_becomes_a_formula(name):
    assert as_csv(Table("", "", ["name", "x"], [[name, -1]])) == f"name,x\n'{name},-1\n"


def test_no_name_becomes_markup():
    page = as_markdown(Table("", "", ["name"], [["[a](b) *c* &amp;\n"]]))
    assert page.endswith(r"| \[a\](b) \*c\* &amp;amp;\\n |" + "\n")


def test_the_baseline_agrees_with_the_library(counts):
    for subset in subsets_of(counts.n):
        mask = sum(1 << feature for feature in subset)
        cost = numpy_cost(counts.patterns[:, 0], *counts.by_label.T, mask)
        assert cost == pytest.approx(BinaryEntropy(counts).value(subset))
    assert seconds_per_evaluation(counts, np.random.default_rng(0), evaluations=5) > 0


@pytest.mark.parametrize("solver", ["ucs", "ubb", "sffs", "exhaustive"])
def test_subset_sum_is_searched_as_its_plain_formula_is(solver):
    for each in simulate(8, 5, seed=0):
        plain = PythonCost(lambda s, e=each: abs(e.target - e.weights[list(s)].sum()), 8)
        ours, expected = (protocols.run(cost, solver, each.seed) for cost in (each.cost(), plain))
        assert (ours.history, ours.evaluations) == (expected.history, expected.evaluations)


@pytest.mark.parametrize("solver", ["ucs", "ubb"])
def test_a_replay_gives_the_costs_that_the_search_saw(counts, solver):
    for instance in (SampleSet("", counts, 3), *simulate(7, 3, seed=0)):
        recorder = Recorder(instance.cost())
        protocols.run(recorder, solver, instance.seed)
        plain = protocols.run(instance.cost(), solver, instance.seed)
        costs = replay(instance.cost(), recorder.requests)[recorder.requests[:, 0] == VALUE]
        assert len(costs) == plain.evaluations
        assert [(step, costs[step - 1]) for step, _ in plain.history] == plain.history


def test_humps_are_counted_as_they_are_defined(counts):
    costs = {frozenset(s): BinaryEntropy(counts).value(s) for s in subsets_of(counts.n)}
    humps = sum(
        any(other < subset and costs[other] < cost for other in costs)
        and any(other > subset and costs[other] < cost for other in costs)
        for subset, cost in costs.items()
    )
    assert count_humps(BinaryEntropy(counts)) == humps > 0
    assert count_humps(simulate(9, 1, seed=0)[0].cost()) == 0


def test_the_chain_passes_through_the_window(counts):
    entropy, penalty = parts_along_chain(BinaryEntropy(counts), (1, 4)).T
    assert (entropy[2], penalty[2]) == BinaryEntropy(counts).parts((1, 4))
    assert (np.diff(entropy) <= 1e-12).all() and (np.diff(penalty) >= 0).all()
