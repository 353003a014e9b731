"""Every instruction set gives the same outputs."""

import os
import platform
import subprocess
import sys
from pathlib import Path

import pytest
from llvmlite import binding, ir

from woperator.kernels.shuffles import SHUFFLES

PROGRAM = """
import hashlib, numpy as np
from made_up import random_cascade, random_input, random_model, speckle
from woperator.api.operator import Operator
from woperator.kernels.shuffles import instruction_set

digest = hashlib.sha256()
for seed in range(24):
    rng = np.random.default_rng(seed)
    model = random_cascade(rng)
    digest.update(Operator(model).apply(random_input(rng, model, (70, 150))))
    digest.update(Operator(random_model(rng, stages=1 + seed % 2)).apply(speckle(seed)))
print(instruction_set(), digest.hexdigest())
"""


def outputs(**environment):
    done = subprocess.run(
        [sys.executable, "-W", "ignore", "-c", PROGRAM],
        cwd=Path(__file__).parents[1],
        env=os.environ | environment,
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    return done.stdout.split()


@pytest.mark.skipif(platform.machine() != "x86_64", reason="it selects x86 instruction sets")
@pytest.mark.parametrize(
    ("name", "features"), [("plain", "+sse2"), ("ssse3", "+ssse3"), ("avx2", "+avx,+avx2,+fma")]
)
@pytest.mark.slow
def test_older_processors_get_the_same_outputs(name, features):
    if name != "plain" and not binding.get_host_cpu_features().get(name):
        pytest.skip(f"this processor has no {name}")
    assert outputs(NUMBA_CPU_NAME="x86-64", NUMBA_CPU_FEATURES=features) == [name, outputs()[1]]


@pytest.mark.parametrize(
    ("bits", "instructions"), [(4, {"tbl"}), (6, {"tbl"}), (7, {"tbl", "tbx"})]
)
def test_look_ups_compile_to_neons_table_instructions(bits, instructions):
    binding.initialize_all_targets()
    binding.initialize_all_asmprinters()
    module, pointer = ir.Module(), ir.IntType(8).as_pointer()
    module.triple = "aarch64-unknown-linux-gnu"
    function = ir.Function(module, ir.FunctionType(ir.VoidType(), [pointer] * 3), "look_up")
    builder = ir.IRBuilder(function.append_basic_block())
    table, indices, out = function.args
    found = SHUFFLES["neon"](builder, table, indices, bits)
    builder.store(found, builder.bitcast(out, found.type.as_pointer()))
    builder.ret_void()
    machine = binding.Target.from_triple(module.triple).create_target_machine()
    words = machine.emit_assembly(binding.parse_assembly(str(module))).split()
    assert {name: words.count(name) for name in instructions} == dict.fromkeys(instructions, 4)
    assert "ldrb" not in words
