"""Whatever is in a text file, reading it gives a result or an InputError."""

import contextlib
import random

import pytest

from files.test_tables import LAYOUTS, TABLE
from files.test_text_formats import CSV, DAT, GRID, SET, WINSPEC, read  # noqa: F401
from woperator.io.foreign.csv_samples import read_csv_samples
from woperator.support.errors import InputError

MANY_LABELS = "2 0 1 0 0\n1 3 0 1 0\n0 1 0 0 1\n"
PIECES = [
    *(bytes([byte]) for byte in b"\0\n\r\t ,;|\"'#./\\-01~\x1a\x0c\x85\xff"),
    *(b".d\n", b".n 0\n", b".f 9\n", b".h 0\n", b".w 999999999\n", b"\xff\xfe", b"\xef\xbb\xbf"),
    *(b"nan", b"inf", b"1e999", b"9" * 5000, b"x" * 5000 + b".png", b"C:\\", b"../", b"~/"),
    *(
        "²".encode(),
        "٣".encode(),
        "\u2028".encode(),
        b"kind",
        b"sep=",
        b"%",
        b"(",
        b"input",
        b"mask",
        b"P1 ",
        b"\n\n",
    ),
]


def mutated(data, rng):
    for _ in range(rng.randint(1, 4)):
        start = rng.randint(0, len(data))
        stop = start + rng.choice([0, 0, 1, 3, 20, len(data)])
        filler = rng.choice([b"", rng.randbytes(2), data[start:stop] * 2, *rng.sample(PIECES, 4)])
        data = data[:start] + filler + data[stop:]
    return data


@pytest.mark.filterwarnings("ignore::woperator.InputWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("csv", CSV),
        ("set", SET),
        ("win", WINSPEC),
        ("win", GRID),
        ("dat", DAT),
        ("dat", MANY_LABELS),
    ],
    ids=["csv", "set", "winspec", "grid", "dat", "labels"],
)
def test_only_clean_errors(read, suffix, text):  # noqa: F811
    rng = random.Random(0)
    for _ in range(400):
        data = text.encode(rng.choice(["utf-8"] * 5 + ["utf-16"]))
        with contextlib.suppress(InputError):
            read(suffix, mutated(data, rng))


@pytest.mark.filterwarnings("ignore::woperator.InputWarning", "error::RuntimeWarning")
@pytest.mark.parametrize(
    "text",
    [TABLE, *map(LAYOUTS.get, ("semicolons", "declared", "titles", "blanks")), "a,kind\n1,2\n"],
    ids=["commas", "semicolons", "declared", "titles", "blanks", "tiny"],
)
def test_a_table_is_whole_or_a_clean_error(tmp_path, text):
    rng, path = random.Random(0), tmp_path / "table.csv"
    for _ in range(400):
        path.write_bytes(mutated(text.encode(rng.choice(["utf-8"] * 5 + ["utf-16"])), rng))
        with contextlib.suppress(InputError):
            table = read_csv_samples(path, "kind")
            assert table.features.shape == (len(table.labels), len(set(table.names)))
