import re
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from PIL import Image

import woperator
from hand_made import SQUARE, one_table, one_table_models, rank_filter, two_stages
from woperator.api.operator import Operator
from woperator.io.pairs.pair import as_pairs
from woperator.operators.model import basis
from woperator.operators.model.table_model import TableModel, TableStage
from woperator.report import html_page, summary, worst_images
from woperator.report import model_facts as record
from woperator.report.notebook import operator_html
from woperator.report.output_display import OutputDisplay
from woperator.report.reliance import reliances
from woperator.report.terminal import model_lines
from woperator.support.progress import silent

IMAGE = np.random.default_rng(0).random((64, 64)) < 0.5
IDENTITY = one_table([(0, 0)], [False, True])


@pytest.fixture
def inspect(tmp_path, monkeypatch, command):
    monkeypatch.chdir(tmp_path)

    def run(model, *arguments, status=0):
        Operator(model).save("model.wop")
        got, printed, said = command("inspect", "model.wop", *arguments)
        assert got == status
        return said if status else printed

    return run


@pytest.fixture(scope="module")
def designed():
    ideal = IMAGE & ~np.pad(IMAGE, ((0, 0), (0, 1)))[:, 1:]
    return woperator.design([(IMAGE, ideal)], window="3x3")._model


def write_pairs(errors):
    for folder in ("in", "ideal"):
        Path(folder).mkdir()
    for name, count in errors.items():
        Image.fromarray(IMAGE).save(f"in/{name}.png")
        wrong = np.arange(IMAGE.size).reshape(IMAGE.shape) < count
        Image.fromarray(IMAGE ^ wrong).save(f"ideal/{name}.png")
    return "--input", "in", "--ideal", "ideal"


def test_a_designed_model_shows_its_making_its_window_and_its_rule(inspect, designed):
    text = inspect(designed)
    for part in ("design, woperator", "9 candidates", "proven", "cost rises", "1 rule;"):
        assert part in text
    assert text.endswith("  1: 100%\n  [#]o\n")


def test_a_trained_model_shows_what_each_stage_relies_on(inspect):
    text = inspect(two_stages(grey=True))
    assert re.search(r"Stage 1 .*Stage 2 .*relies on .*stage 1 \(\d+%", text, re.DOTALL)
    assert "Rules" not in text
    for reliance in reliances(two_stages()):
        assert "gain" in reliance.meaning
        assert sum(reliance.worth.values()) == pytest.approx(100)


@pytest.mark.parametrize(("seen", "worth"), [(None, [50, 50]), (np.array([[1, 5]]), [0, 100])])
def test_a_table_without_a_record_shows_which_points_decide(seen, worth):
    (reliance,) = reliances(rank_filter([(0, 0), (0, 1)], 2, seen=seen))
    assert list(reliance.worth.values()) == worth


@pytest.mark.parametrize("reach", [6, 15, 200])
def test_a_wide_window_is_drawn_within_a_line(inspect, reach):
    drawn = re.findall(r"^ *-?\d+ .*", inspect(two_stages(reach=reach)), re.MULTILINE)
    assert max(map(len, drawn)) <= 80


def test_the_number_of_rules_can_be_chosen(inspect):
    median = rank_filter(SQUARE, 5)
    assert "126 rules" in inspect(median)
    assert inspect(median).count("[") == 1 + 12
    assert inspect(median, "--rules", "200").count("[") == 1 + 126
    assert "Rules" not in inspect(median, "--rules", "0")
    assert "--rules must be" in inspect(median, "--rules", "-1", status=2)


def test_an_incomplete_list_of_rules_says_so(inspect, monkeypatch):
    monkeypatch.setattr(basis, "MAX_INTERVALS", 20)
    assert "too many to find them all" in inspect(rank_filter(SQUARE, 5))


@given(one_table_models())
def test_any_table_can_be_shown(inspect, model):
    inspect(model, "--report", "page.html")
    ElementTree.fromstring(Operator(model)._repr_html_())


def test_constant_operators(inspect):
    assert "never white" in inspect(one_table([], [False]))
    assert "always white" in inspect(one_table([], [True]))
    assert "no points" in inspect(TableModel((TableStage(1, ()),)), "--report", "page.html")


def test_scores_come_worst_first(inspect):
    text = inspect(IDENTITY, *write_pairs({"a": 41, "b": 1024, "c": 0}))
    rows = re.findall(r"^ +([\d.]+%) .* in.(\w)\.png", text, re.MULTILINE)
    assert rows == [("25%", "b"), ("1%", "a"), ("0%", "c")]


@pytest.mark.parametrize("target", ["model.wop", "in/a.png"])
def test_a_report_never_overwrites_an_input(inspect, target):
    pairs = write_pairs({"a": 0})
    assert "would overwrite" in inspect(IDENTITY, *pairs, "--report", target, status=2)


numbers = st.integers() | st.floats(allow_nan=False) | st.sampled_from([10**400, 5e-324, 0, -1])
anything = st.recursive(
    st.none() | st.booleans() | numbers | st.just("<u>\x1b[2J\ud800{}"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.text(max_size=2), inner),
    max_leaves=4,
)
lists = st.lists(numbers, max_size=3)
values = anything | lists | st.lists(st.lists(numbers, min_size=2, max_size=2), max_size=3)
stage_records = st.dictionaries(st.sampled_from(["curve", "worth", "held_out_error"]), values)


@given(data=st.data())
def test_a_record_may_hold_anything(designed, data):
    for model in (designed, two_stages()):
        keys = st.sampled_from(sorted({*model.info, "symmetry", "held_out_error"}))
        info = data.draw(st.fixed_dictionaries({}, optional=dict.fromkeys(model.info, values)))
        info |= data.draw(st.dictionaries(keys, values))
        info["stages"] = data.draw(st.lists(stage_records, max_size=3) | anything)
        odd = replace(model, info=info)
        assert all(line.isprintable() for line in model_lines(odd))
        assert ElementTree.fromstring(operator_html(odd)).find(".//u") is None


def test_only_the_worst_are_pictured_and_the_scores_are_those_of_evaluate():
    rng = np.random.default_rng(1)
    shares = rng.permutation(20) / 50
    mask = rng.random(IMAGE.shape) < 0.9
    pairs = [(IMAGE, IMAGE ^ (rng.random(IMAGE.shape) < share), mask) for share in shares]
    scores, worst = worst_images.compare(IDENTITY, as_pairs(pairs), map, 2, silent)
    assert scores == woperator.evaluate(Operator(IDENTITY), pairs)
    errors = np.array([own.error for _, own in scores.per_image])
    assert list(worst) == np.argsort(-errors)[: worst_images.MOST_PICTURED].tolist()


@pytest.mark.parametrize(
    ("shape", "spot"),
    [((900, 700), (610, 333)), ((900, 700), (899, 699)), ((3, 30000), (1, 20000)),
     ((30000, 3), (5, 2))],
)  # fmt: skip
def test_a_large_page_is_cropped_round_its_counted_errors(monkeypatch, shape, spot):
    monkeypatch.setattr(worst_images, "BINARY_SIDE", 200)
    image, ideal, mask = np.zeros(shape, bool), np.zeros(shape, bool), np.ones(shape, bool)
    ideal[spot] = ideal[:2, :2] = True
    mask[:2, :2] = False
    _, worst = worst_images.compare(IDENTITY, as_pairs([(image, ideal, mask)]), map, 1, silent)
    shown = worst[0]
    assert shown.ideal.size <= 200**2
    assert (np.argwhere(shown.ideal & shown.mask) + shown.corner).tolist() == [list(spot)]
    assert np.abs(np.add(shown.corner, shown.worst_spot) - spot).max() <= 48


def test_an_output_of_another_kind_is_shown_as_it_is(monkeypatch):
    for module in (html_page, record, summary):
        monkeypatch.setattr(module, "display_for", lambda model: OutputDisplay())
    scores, worst = worst_images.compare(IDENTITY, as_pairs([(IMAGE, ~IMAGE)]), map, 1, silent)
    grey = IMAGE * np.uint8(90)
    worst = {0: replace(worst[0], output=grey, ideal=grey // 2)}
    page = html_page.page_html("model", IDENTITY, [], 0, scores, worst)
    assert "1 table on 1 point, an image" in page and "</i>wrong</span>" in page
    assert np.array_equal(OutputDisplay().error_picture(worst[0]).pixels > 0, IMAGE)
    assert summary.evaluation_lines(scores, IDENTITY)[1].startswith("Pixels ")
