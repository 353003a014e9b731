"""Reading .dat files of any layout, and CSV tables as spreadsheets save them."""

import csv
import io
import json

import numpy as np
import pytest

import naive
import naive_tables
import woperator
from files.test_text_formats import SPELLINGS
from naive_tables import dat_text
from woperator import InputError, InputWarning
from woperator.io.foreign.csv_samples import read_csv_samples
from woperator.io.foreign.featsel import read_samples
from woperator.sampling.discretizing import Column, code_feature, code_label

HEADINGS = ["größe", "colour, main", "note", "kind"]
SIZES = [0.5, 1250.25, -3, 20, 7.125, 999, 1000, 12.5, 3, 0.25, 64, 2000.5]
ROWS = [
    [size, ["red", "é [b]", ""][i % 3], ["a;b", 'say "x"'][i % 2], ["yes", "no", "maybe"][i // 4]]
    for i, size in enumerate(SIZES)
]
QUARTILES = [0, 3, 0, 2, 1, 2, 3, 1, 1, 0, 2, 3]


def csv_text(rows=(HEADINGS, *ROWS), number=str, **dialect):
    text = io.StringIO()
    spelled = ([c if isinstance(c, str) else number(c) for c in row] for row in rows)
    csv.writer(text, lineterminator="\n", **dialect).writerows(spelled)
    return text.getvalue()


TABLE = csv_text()


@pytest.fixture
def write(tmp_path):
    def write(text, name="table.csv"):
        (tmp_path / name).write_bytes(text.encode() if isinstance(text, str) else text)
        return tmp_path / name

    return write


def groups(values):
    """Which rows are alike, whatever their values are called."""
    values = list(values)
    return [values.index(value) for value in values]


def assert_is_the_table(samples):
    assert [name.lower() for name in samples.names] == HEADINGS[:3] and len(samples.binned) == 1
    found = [*samples.features.T.tolist(), samples.labels.tolist()]
    expected = [QUARTILES, *list(zip(*ROWS, strict=True))[1:]]
    assert list(map(groups, found)) == list(map(groups, expected))


@pytest.mark.parametrize("spelling", sorted(SPELLINGS.keys() - {"upper case", "empty cells"}))
def test_every_encoding_and_line_end(write, spelling):
    assert_is_the_table(read_csv_samples(write(SPELLINGS[spelling](TABLE)), "kind"))


def german(number):
    return f"{number:,}".translate(str.maketrans(",.", ".,"))


LAYOUTS = {
    "semicolons": csv_text(number=german, delimiter=";"),
    "tabs": csv_text(number=german, delimiter="\t"),
    "bars": csv_text(delimiter="|"),
    "blanks": csv_text(delimiter=" ", quoting=csv.QUOTE_ALL),
    "quoted decimal commas": csv_text(number=german),
    "thousands": csv_text(number="{:,}".format),
    "french": csv_text(number=lambda n: german(n).replace(".", "\u202f") + " €", delimiter=";"),
    "accounts": csv_text(number=lambda n: f"(${-n})" if n < 0 else f"${n:,.2f}"),
    "percent": csv_text(number="{:.1%}".format),
    "exponents": csv_text(number="{:E}".format),
    "declared": "sep=;\n" + csv_text(delimiter=";"),
    "padded": csv_text(quoting=csv.QUOTE_ALL).replace('","', '" , "'),
    "titles": 'Survey, 12" pipes,,\nTarget,kind,,\n,,,\n' + TABLE + ",,,\n",
    "margins": csv_text([["", *row, ""] for row in (HEADINGS, *ROWS)]),
    "notes": "# by hand\n" + TABLE + "# more to come\n\nSource: a survey,,,\n",
    "units and totals": csv_text([HEADINGS, ["cm", "", "", ""], *ROWS, [4357, "", "", ""]]),
    "wide digits": TABLE.replace("64", "\uff16\uff14"),
    "joined": csv_text([HEADINGS, *ROWS[:5], HEADINGS, *ROWS[5:]]),
    "row numbers": csv_text([["", *HEADINGS], *([i, *row] for i, row in enumerate(ROWS))]),
    "label first": csv_text([[row[3], *row[:3]] for row in (HEADINGS, *ROWS)]),
    "two lines in a cell": TABLE.replace("a;b", '"a\n\nb"'),
    "capitals": TABLE.replace("kind", " KIND "),
    "accents apart": TABLE.replace("é", "e\u0301", 1),
    "two encodings": TABLE.encode().replace("é".encode(), b"\xe9", 1),
}


@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout(write, layout):
    assert_is_the_table(read_csv_samples(write(LAYOUTS[layout]), "kind"))


@pytest.mark.parametrize(
    ("text", "label", "cause"),
    [
        ("", "y", "is empty"),
        ("y\n1\n2", "y", "only one column"),
        ("a,y\n", "y", "no rows below"),
        (",y\n,1", "y", "no column but 'y'"),
        (TABLE, "sort", "columns of .* are 'größe', 'colour, main', 'note', 'kind'$"),
        (TABLE, "yes", "columns of .* are 'größe'"),
        (TABLE.partition("\n")[2], "yes", "needs a row of headings"),
        ("3,1\n4,0\n5,0", "1", "needs a row of headings"),
        ("a,y,y\n1,2,3", "y", "2 columns called 'y'"),
        (TABLE + "1,5,red,x,no", "kind", "line 14: 5 cells, but there are 4 headings"),
        (TABLE + "1,red,no\n" + TABLE, "kind", "line 14: 3 cells"),
        (TABLE + '1,"red,x,no\n2,red,x,no', "kind", "line 14: a quoted cell does not end"),
        ("a;y\n2;u\n1,234;v", "y", "line 3: '1,234' under 'a' could be a fraction or thousands"),
        (b"PK\x03\x04", "y", "spreadsheet"),
    ],
)
def test_csv_messages_name_the_cause(write, text, label, cause):
    with pytest.raises(InputError, match=cause):
        read_csv_samples(write(text), label)


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (TABLE + "12 cm,red,x,no", "line 14: '12 cm' is not a number like the rest of 'größe'"),
        (TABLE + "1,Red,x,no", "'red', 'Red' under 'colour, main' are taken as different"),
        (TABLE + "1,red,x,\n" * 2, "line 14: 'kind' is empty in 2 rows"),
        ("a,kind\ncm,kg\n1,2\n3,4", "line 2: 'kg' is not a number like the rest of 'kind'"),
        (TABLE + "99,,,", "line 14: this row has no label"),
        (TABLE + "Total", "line 14: 'Total' and what follows is taken for a note"),
        (TABLE.replace("note", "größe"), r"called 'größe \(column 1\)', 'größe \(column 3\)'"),
        (TABLE.encode("cp1252"), "not UTF-8"),
    ],
)
def test_what_had_to_be_interpreted_is_said(write, text, said):
    with pytest.warns(InputWarning, match=said):
        read_csv_samples(write(text), "kind")


def test_a_number_is_its_value_and_missing_is_one_more(write):
    text = "a;b;y\n1;NA;u\n1,0;;u\n01;x;v\nNA;x;v\n;y;u\n0;y;v\n"
    a, b = read_csv_samples(write(text), "y").features.T
    assert (groups(a), groups(b)) == ([0, 0, 0, 3, 3, 5], [0, 1, 2, 2, 4, 4])


def test_columns_may_be_called_by_their_numbers(write):
    samples = read_csv_samples(write("0,1,2\n0,1,2\n1,1,0\n"), "2")
    assert (samples.names, samples.labels.tolist()) == (["0", "1"], [1, 0])


def test_other_columns_show_the_decimal_mark(write):
    rows = "".join(f"{2 + i};0,5;u\n" for i in range(11))
    assert read_csv_samples(write(f"a;b;y\n1,234;1;u\n{rows}"), "y").features[0, 0] == 0
    assert read_csv_samples(write(f"a;b;y\n1.234;1;u\n{rows}"), "y").features[0, 0] == 3


def test_an_unknown_code_page_keeps_values_apart(write):
    assert groups(read_csv_samples(write(b"a,y\n\x81,u\n\x8d,u\n\x81,v"), "y").features[:, 0]) == [
        0,
        1,
        0,
    ]


@pytest.mark.parametrize("seed", range(8))
def test_quantiles_are_those_of_pandas(seed):
    pandas, rng = pytest.importorskip("pandas"), np.random.default_rng(seed)
    numbers, bins = rng.normal(size=rng.integers(30, 200)).round(2), int(rng.integers(2, 9))
    codes = code_feature(Column(numbers, np.zeros(len(numbers), int)), bins).codes
    assert codes.tolist() == pandas.qcut(numbers, bins, labels=False).tolist()


def test_which_columns_are_cut():
    def values(code, numbers):
        return len(
            set(code(Column(np.array(numbers, float), np.zeros(len(numbers), int)), 4).codes)
        )

    assert (values(code_feature, range(10)), values(code_feature, range(11))) == (10, 4)
    assert (values(code_label, range(26)), values(code_label, np.arange(26) / 2)) == (26, 4)
    assert values(code_feature, [*range(12), *[99] * 100]) == 2


@pytest.mark.parametrize("seed", range(10))
def test_a_file_gives_the_minimum_of_its_table(write, seed):
    rng = np.random.default_rng(seed)
    features = rng.integers(3, size=(60, 5))
    labels = np.where(rng.random(60) < 0.1, 3, (features[:, 1] + features[:, seed % 5]) % 3)
    counts = np.eye(4, dtype=int)[labels][:, np.unique(labels)]
    lowest, best = naive.minima(lambda s: naive_tables.entropy(features, counts, s), 5)
    table = csv_text([["y", *"abcde"], *np.c_[labels, features].tolist()])
    results = [
        woperator.select(write(table), label="y"),
        woperator.select(write(dat_text(features, counts), "a.dat")),
        woperator.select(write(dat_text(features, counts, gap=" "), "a.dat")),
    ]
    assert all(r.subset == best[0] and r.cost == pytest.approx(lowest) for r in results)
    assert [r.names for r in results] == [tuple("abcde"[i] for i in best[0]), None, None]


@pytest.mark.parametrize(
    ("text", "labels"),
    [
        ("0 1  5 0 2\n1 1  0 3 1", 3),
        ("2 7  0 1 0\n1 1  0 0 1", 3),  # a label that is never seen
        ("2 7\t5 0 2\n1 1\t0 3 1", 3),
        ("2 7  5 0 2\n1 1 0 3 1\n0 1  0 3 1", 3),
        ("0 1   12    0    3\n1 1    5  100    0", 3),
        ("2 1 0 0\n1 0 1 0\n1 0 0 1", 3),  # one sample a row
        ("1 0 1 0\n1 0 0 1", 2),
        ("0 1 5 0\n1 1 2 3", 2),
        ("0 1 12  0\n1 1  3  4", 2),
        ("0  1  5  0\n1  1  0  0", 2),
        ("2 0 1 0\n1 0 0 1", None),  # a constant feature, or an unused label?
        ("2 7 5 0 2\n1 1 0 3 1", None),
        ("1 1 1 0\n1 1 0 0\n0 0 1 1", None),
        ("2 7  5 0 2\n1 1 0  3 1", None),
        ("12  3  4  1\n 5 10 11  2", None),
    ],
)
def test_the_label_columns_of_a_dat_file(write, text, labels):
    path = write(text, "a.dat")
    if labels is None:
        with pytest.raises(InputError, match="give the number of labels with label_columns"):
            read_samples(path)
    else:
        assert read_samples(path)[1].shape[1] == labels
    features, counts = read_samples(path, 3)
    assert counts.shape[1] == 3 and np.array_equal(np.c_[features, counts], np.loadtxt(path))


def test_the_command_says_what_it_read(command, write):
    path = write(TABLE.replace("note", "[b]\x1b[2J"))
    status, printed, _ = command("select", path, "--label", "kind", "--include", "[b]\x1b[2J")
    assert status == 0 and "12 samples, 3 features, 3 labels" in printed
    assert "4 bins at their quantiles: 'größe'" in printed and "[b]\\x1b[2J" in printed
    options = ("--label", "kind", "--bins", 2, "--include", "colour, main", 0, "--max-size", 2)
    _, printed, said = command("select", path, *options, "--json")
    expected = {"names": HEADINGS[:2], "subset": [0, 1], "binned": ["größe"], "samples": 12}
    assert json.loads(printed).items() >= expected.items() and "2 bins" in said
    with pytest.warns(InputWarning, match="4 bins"):
        woperator.select(path, label="kind")


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ((), "name the column to predict with --label"),
        (("--bins", 3), "--bins is for a CSV table"),
        (("--label", "kind", "--bins", 1), "--bins must be"),
        (("--label", "kind", "--label-columns", 2), "not both"),
        (("--label", "kind", "--include", "kind"), "--include names 'kind', but the features are"),
        (("--label", "kind", "--include", 3), "--include names feature 3"),
        (("--label-columns", 0), "--label-columns must be"),
    ],
)
def test_a_bad_option_is_named(command, write, options, cause):
    status, printed, said = command("select", write(TABLE), *options)
    assert (status, printed) == (2, "") and cause in said


def test_public_tables_are_read_with_or_without_their_gap(shared, write):
    with (shared / "tables" / "expected.csv").open() as file:
        for row in csv.DictReader(file):
            text = (shared / "tables" / row["file"]).read_text()
            expected = [int(row[key]) for key in ("samples", "features", "labels")]
            for spelled in (text, text.replace("  ", " ")):
                features, counts = read_samples(write(spelled, "a.dat"))
                assert [counts.sum(), features.shape[1], counts.shape[1]] == expected


@pytest.mark.parametrize("spell", ["{}".format, "-{}".format, "{:,}".format, "${}.00".format])
@pytest.mark.parametrize("digits", [17, 19, 400])
def test_long_numbers_keep_their_digits_and_their_order(write, spell, digits):
    first = 10 ** (digits - 1)
    rows = [[spell(first + i), spell(first + i % 4)] for i in range(12)]
    samples = read_csv_samples(write(csv_text([["a", "y"], *rows])), "y")
    assert groups(samples.labels) == [0, 1, 2, 3] * 3
    assert groups(samples.features[:, 0]) == [i // 3 * 3 for i in range(12)]


def test_a_dat_file_refuses_numbers_that_would_be_rounded(write):
    with pytest.raises(InputError, match=r"line 2: a number must be below 2\*\*53"):
        read_samples(write(f"1  0 1\n{10**18}  1 0", "a.dat"))


@pytest.mark.parametrize("letter", ["x", "7", "a, b\n"])
def test_a_cell_may_be_of_any_length(write, letter):
    limit, long = csv.field_size_limit(), letter * 140_000
    rows = [["a", "y"], [long + "1", "u"], [long + "2", "v"], [long + "1", "v"]]
    assert groups(read_csv_samples(write(csv_text(rows)), "y").features[:, 0]) == [0, 1, 0]
    assert csv.field_size_limit() == limit
