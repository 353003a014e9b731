"""Exported C is compiled and run, and gives what `apply` gives."""

import ctypes
import itertools
import shutil
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from hand_made import two_stages
from made_up import random_chain, speckle
from woperator import Operator
from woperator.image.conventions import BORDERS
from woperator.io.foreign.c_source import write_c

STRICT = ["-std=c99", "-O2", "-Wall", "-Wextra", "-pedantic", "-Werror"]
_numbers = itertools.count()  # a library is loaded only once under one name


def compiled(source):
    if shutil.which("cc") is None:
        pytest.skip("there is no C compiler")
    library = source.with_name(f"operator{next(_numbers)}.so")
    subprocess.run(["cc", *STRICT, "-shared", "-fPIC", source, "-o", library], check=True)
    function = ctypes.CDLL(str(library)).woperator_apply
    function.argtypes = [ctypes.c_void_p, ctypes.c_void_p, ctypes.c_int, ctypes.c_int]
    return function


@pytest.mark.parametrize("border", BORDERS)
@settings(max_examples=12)
@given(st.integers(0, 10**6))
def test_compiled_c_equals_apply(tmp_path, border, seed):
    model = random_chain(np.random.default_rng(seed), border=border, sizes=(0, 1, 4, 9, 13))
    write_c(tmp_path / "operator.c", model)
    apply = compiled(tmp_path / "operator.c")
    for shape in [(1, 1), (1, 7), (6, 1), (3, 4), (90, 101)]:
        image = speckle(seed, shape)
        pixels, output = image.astype(np.uint8), np.full(shape, 7, np.uint8)
        assert apply(pixels.ctypes.data, output.ctypes.data, *shape) == 0
        assert np.array_equal(output, Operator(model).apply(image))
        pixels *= 255
        assert apply(pixels.ctypes.data, pixels.ctypes.data, *shape) == 0
        assert np.array_equal(pixels, output)


def test_the_command_writes_c_that_refuses_bad_arguments(command, tmp_path):
    Operator(random_chain(np.random.default_rng(0), sizes=(3,))).save(tmp_path / "m.wop")
    status, out, _ = command("export", tmp_path / "m.wop", "--format", "c", "-o", tmp_path / "m.c")
    assert status == 0 and "int woperator_apply(" in out
    apply, pixels = compiled(tmp_path / "m.c"), np.zeros(4, np.uint8)
    at = pixels.ctypes.data
    assert [apply(None, at, 2, 2), apply(at, at, -2, 2), apply(at, at, 0, 2)] == [1, 1, 0]


def test_a_trained_operator_is_refused(command, tmp_path):
    Operator(two_stages()).save(tmp_path / "m.wop")
    status, _, err = command("export", tmp_path / "m.wop", "--format", "c", "-o", tmp_path / "m.c")
    assert status != 0 and "only a designed operator" in err
    assert not (tmp_path / "m.c").exists()
