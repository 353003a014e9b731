import io
import json
import pickle
import zipfile
from contextlib import suppress
from functools import partial
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from PIL import Image

import naive
import woperator
from made_up import GREY_RECIPE, random_model, speckle
from woperator import InputError
from woperator.api.operator import Operator
from woperator.io.models.archive import VERSION
from woperator.operators.filters.steps import OPERATIONS
from woperator.operators.format1.contrasts import encode

STORED = Path(__file__).parents[1] / "stored_models"
seeds = st.integers(0, 10**6)


def members_of(path):
    with zipfile.ZipFile(path) as archive:
        return {name: archive.read(name) for name in archive.namelist()}


def rewritten(source, target, change):
    members = members_of(source)
    description = json.loads(members["model.json"])
    change(description)
    with zipfile.ZipFile(target, "w") as archive:
        for name, data in (members | {"model.json": json.dumps(description)}).items():
            archive.writestr(name, data)
    return target


#: By version, the stored models and the inputs of their stored outputs.
INPUTS = {
    1: {"designed": "binary", "stages": "binary", "grey": "grey"},
    2: {
        "designed": "grey",
        "stages": "binary",
        "grey": "grey",
        "bright": "grey",
        "classes": "colour",
    },
    3: {"classes": "colour", "grey": "grey"},
    4: {"designed": "binary", "restored": "grey", "objects": "blobs"},
}


@pytest.mark.parametrize(
    ("version", "kind"), [(v, kind) for v in range(1, VERSION + 1) for kind in INPUTS[v]]
)
def test_every_released_format_still_opens(tmp_path, version, kind):
    path, image = STORED / f"v{version}-{kind}.wop", STORED / f"{INPUTS[version][kind]}.png"
    op = woperator.load(path)
    assert np.array_equal(op.apply(image), np.asarray(Image.open(path.with_suffix(".png"))))
    assert op.info["method"] == ("design" if kind == "designed" else "train")
    op.save(tmp_path / "again.wop")
    assert members_of(tmp_path / "again.wop") == members_of(path)
    if version > 1:
        with np.load(STORED / f"v{version}-scores.npz") as scores:
            assert np.allclose(op.scores(image)[::4, ::4], scores[kind], atol=1e-3)


def test_a_released_object_model_finds_and_measures_the_same(tmp_path):
    op, image = woperator.load(STORED / "v3-objects.wop"), STORED / "blobs.png"
    assert np.array_equal(op.apply(image), np.asarray(Image.open(STORED / "v3-objects.png")))
    found = woperator.measure(op, image) | {"scores": op.scores(image)[::4, ::4]}
    with np.load(STORED / "v3-objects.npz") as stored:
        for name, expected in stored.items():
            assert np.allclose(found[name], expected, atol=1e-4), name
    op.save(tmp_path / "again.wop")
    assert members_of(tmp_path / "again.wop") == members_of(STORED / "v3-objects.wop")


@pytest.mark.filterwarnings("ignore:Trying to unpickle estimator")
def test_a_selector_that_a_release_pickled_still_selects():
    selector = pickle.loads((STORED / "selector-1.2.pickle").read_bytes())
    assert selector.transform(np.arange(8)[None]).tolist() == [[2, 5]]
    assert (selector.cost, selector.guarantee_) == ("mdl", "proven")


def test_the_stored_models_use_every_operation():
    models = [woperator.load(path)._model for path in STORED.glob("v[234]-*.wop")]
    models = [model for model in models if not model.is_designed]
    assert {step.operation for model in models for step in model.network.steps} > set(OPERATIONS)


@given(seeds, st.sampled_from([None, GREY_RECIPE]))
def test_a_model_comes_back_whole(tmp_path, seed, preprocessing):
    op = Operator(
        random_model(np.random.default_rng(seed), preprocessing=preprocessing, sizes=(0, 3, 11))
    )
    op.save(tmp_path / "a.wop")
    loaded = woperator.load(tmp_path / "a.wop")
    loaded.save(tmp_path / "b.wop")
    assert (tmp_path / "a.wop").read_bytes() == (tmp_path / "b.wop").read_bytes()
    assert np.array_equal(loaded.scores(speckle(seed)), op.scores(speckle(seed)))


def test_a_newer_format_is_told_from_damage(tmp_path):
    path = rewritten(
        STORED / "v1-designed.wop", tmp_path / "a.wop", lambda d: d.update(version=99, stages=0)
    )
    with pytest.raises(InputError, match=r"a\.wop has format version 99, from a newer woperator"):
        woperator.load(path)


def test_a_large_model_is_refused_before_it_is_unpacked():
    with pytest.raises(InputError, match="max_model_bytes"):
        woperator.load(STORED / "v1-stages.wop", max_model_bytes=1000)


def test_other_files_are_not_models(tmp_path):
    archive = io.BytesIO()
    np.savez(archive, table=np.zeros(3))
    for data in (b"", b"\x80\x04pickle", archive.getvalue(), (STORED / "binary.png").read_bytes()):
        (tmp_path / "a.wop").write_bytes(data)
        with pytest.raises(InputError, match=r"a\.wop is not a woperator model"):
            woperator.load(tmp_path / "a.wop")


@settings(max_examples=400)
@given(seeds)
def test_damaged_bytes_are_refused_or_harmless(tmp_path, seed):
    rng, data = np.random.default_rng(seed), bytearray((STORED / "v1-designed.wop").read_bytes())
    at = rng.integers(len(data))
    data[at : at + rng.choice([1, 1, 9, 10**6])] = rng.bytes(rng.integers(3))
    (tmp_path / "a.wop").write_bytes(data)
    try:
        woperator.load(tmp_path / "a.wop").save(tmp_path / "b.wop")
    except InputError as error:
        assert "a.wop" in str(error)
    else:
        assert members_of(tmp_path / "b.wop") == members_of(STORED / "v1-designed.wop")


ODD_VALUES = [
    None,
    True,
    -1,
    0,
    1,
    7,
    255,
    256,
    40000,
    10**30,
    0.5,
    1e308,
    float("nan"),
    "",
    "white",
    [],
    [0],
    [[]],
    {},
]


def tamper(node, rng):
    keys = list(node) if isinstance(node, dict) else range(len(node))
    key = keys[rng.integers(len(keys))]
    if isinstance(node[key], dict | list) and node[key] and rng.random() < 0.9:
        tamper(node[key], rng)
    elif rng.random() < 0.15:
        del node[key]
    else:
        node[key] = ODD_VALUES[rng.integers(len(ODD_VALUES))]


@settings(max_examples=500)
@given(seeds, st.sampled_from(list(INPUTS[1])))
def test_a_tampered_description_is_refused_or_runs_as_it_says(tmp_path, seed, kind):
    change = partial(tamper, rng=np.random.default_rng(seed))
    with suppress(InputError):
        op = woperator.load(rewritten(STORED / f"v1-{kind}.wop", tmp_path / "a.wop", change))
        image = speckle(0, (5, 9))
        expected = naive.sums(op._model, encode(op._model.preprocessing, image))
        assert np.array_equal(op.apply(image), expected > 0)


@settings(max_examples=500)
@given(seeds, st.sampled_from(list(INPUTS[2])), st.sampled_from(["input", "steps", "stages", None]))
def test_a_tampered_cascade_is_refused_or_gives_probabilities(tmp_path, seed, kind, part):
    def change(description):
        tamper(description.get(part, description), np.random.default_rng(seed))

    with suppress(InputError):
        op = woperator.load(rewritten(STORED / f"v2-{kind}.wop", tmp_path / "a.wop", change))
        scores = op.scores(np.asarray(Image.open(STORED / f"{INPUTS[2][kind]}.png"))[:21, :70])
        assert scores.shape[:2] == (21, 70) and ((scores >= 0) & (scores <= 1)).all()
        assert "table" in op._repr_html_()


@pytest.mark.parametrize(
    ("field", "value", "cause"),
    [(0, 99, "plane that is not there"), (3, -2, "plane that"), (1, 999, "far"), (6, 127, "cut")],
)
def test_a_test_that_would_read_outside_its_planes_is_refused(tmp_path, field, value, cause):
    members = members_of(STORED / "v2-grey.wop")
    tests = np.frombuffer(members["tests.bin"], "<i2").copy()
    tests[field] = value
    with zipfile.ZipFile(tmp_path / "a.wop", "w") as archive:
        for name, data in (members | {"tests.bin": tests.tobytes()}).items():
            archive.writestr(name, data)
    with pytest.raises(InputError, match=rf"a\.wop.*{cause}"):
        woperator.load(tmp_path / "a.wop")
