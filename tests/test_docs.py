"""The README and the manual: their ``sh`` and ``python`` blocks run, and they leave nothing out."""

import argparse
import doctest
import inspect
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.spatial.distance import cdist

import woperator
from woperator.cli.parser import build_parser

ROOT = Path(__file__).resolve().parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
FLUORESCENCE = ROOT / "docs" / "fluorescence.md"


def examples(page):
    return re.findall(
        r"^```(sh|python)\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE
    )


def run_examples(page, tmp_path):
    for folder in ("data", "scripts"):
        (tmp_path / folder).symlink_to(ROOT / folder)
    path = f"{Path(sys.executable).parent}{os.pathsep}{os.environ['PATH']}"
    for language, code in examples(page):
        runner = ["bash", "-ec"] if language == "sh" else [sys.executable, "-c"]
        done = subprocess.run(
            [*runner, code],
            cwd=tmp_path,
            env=os.environ | {"PATH": path},
            capture_output=True,
            text=True,
        )
        assert done.returncode == 0, f"{code}\n{done.stderr}"


@pytest.mark.parametrize(
    "page",
    [page for page in PAGES if examples(page) and page != FLUORESCENCE],
    ids=lambda page: page.name,
)
@pytest.mark.slow
def test_the_examples_run(page, tmp_path):
    run_examples(page, tmp_path)


@pytest.mark.slow
def test_the_fluorescence_tutorial_finds_the_true_counts(tmp_path):
    assert {language for language, _ in examples(FLUORESCENCE)} == {"sh"}
    run_examples(FLUORESCENCE, tmp_path)
    folder = tmp_path / "foci"
    truth, per_nucleus, per_image = (
        pd.read_csv(folder / f"{name}.csv") for name in ("truth", "per_nucleus", "per_image")
    )
    assert len(per_image) == 6
    for summary in per_image.itertuples():
        name = Path(summary.image).name
        true, found = truth[truth.image == name], per_nucleus[per_nucleus.image == summary.image]
        distances = cdist(true[["row", "column"]], found[["centroid-0", "centroid-1"]])
        assert summary.regions == len(found) == len(true)
        assert distances.min(axis=1).max() < 4
        errors = found.objects.to_numpy()[distances.argmin(axis=1)] - true.foci
        assert np.abs(errors).sum() <= 1  # another processor may learn a slightly different model
        assert summary.objects == found.objects.sum()
        assert summary.objects_per_region == pytest.approx(found.objects.mean())
        assert (found["intensity_mean-DAPI"] > 2 * found["intensity_mean-tubulin"]).all()
        for kind, count in (("nuclei", summary.regions), ("spots", summary.objects)):
            outlines = folder / kind / name.replace(".ome.tif", ".geojson")
            assert len(json.loads(outlines.read_bytes())["features"]) == count


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\(([^)#:]+)(?:#[^)]*)?\)", page.read_text("utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_is_in_the_manual():
    commands = next(a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    flags = {flag for c in commands.choices.values() for flag in c._option_string_actions}
    manual = (ROOT / "docs" / "commands.md").read_text("utf-8")
    assert {flag for flag in flags - {"-h"} if not re.search(rf"{flag}\b(?!-)", manual)} == set()


def test_every_public_name_has_an_example():
    public = {name: getattr(woperator, name) for name in woperator.__all__}
    members = {name: member for name, member in vars(woperator.Operator).items() if name[0] != "_"}
    manual = (ROOT / "docs" / "python.md").read_text("utf-8")
    for name, thing in (public | members).items():
        assert doctest.DocTestParser().get_examples(inspect.getdoc(thing)), name
        assert re.search(rf"`(op\.)?{name}\b", manual), name


def test_the_reference_has_every_public_name():
    page = (ROOT / "docs" / "reference.md").read_text("utf-8")
    listed = re.findall(r"^::: woperator\.(\w+)$", page, re.MULTILINE)
    assert sorted(listed) == sorted([*woperator.__all__, "FeatureSelector"])


def test_the_script_makes_the_pairs_in_data(tmp_path):
    subprocess.run([sys.executable, ROOT / "scripts" / "make_data.py", "-o", tmp_path], check=True)
    made = sorted(tmp_path.rglob("*.png"))
    assert len(made) == 28
    for path in made:  # another release of scikit-image may round a pixel or two the other way
        kept = woperator.read_image(ROOT / "data" / path.relative_to(tmp_path))
        assert np.mean(woperator.read_image(path) != kept) < 0.001
