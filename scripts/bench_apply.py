"""How fast operators are applied and patterns counted, beside the usual ways of doing so."""

import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import cv2
import numpy as np
from PIL import Image, ImageMorph
from scipy import ndimage

import woperator
from measuring import print_table, processor, run_process, side_by_side
from peers import isauvola
from tasks import argument_parser, load_task
from woperator.api.operator import Operator
from woperator.image.sample_pictures import noisy_pair
from woperator.io.images.reading import Page, write_pages
from woperator.operators.model.table_model import Table, TableModel, TableStage
from woperator.sampling.patterns import count_patterns
from woperator.sampling.window import window_points, with_plane_index

PROGRAM = (sys.executable, "-m", "woperator")
A0, A4 = (28_087, 19_866), (3508, 2480)  # at 600 and at 300 dpi


def tiled(image: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    return np.pad(image, [(0, n - m) for n, m in zip(shape, image.shape, strict=True)], "wrap")


def noisy_page(shape: tuple[int, int] = (4000, 4000)) -> tuple[np.ndarray, np.ndarray]:
    clean = tiled(noisy_pair("camera")[1], shape)
    return clean ^ (np.random.default_rng(0).random(shape, np.float32) < 0.1), clean


def operator_on(window: str, rule: str) -> Operator:
    points = window_points(window)
    if rule == "learned":
        return woperator.design(
            [noisy_pair("astronaut")], window, include=range(len(points)), foreground="white"
        )
    scores = np.random.default_rng(0).choice(np.array([-1, 1], np.int8), 1 << len(points))
    return Operator(TableModel((TableStage(0, (Table(with_plane_index(points), scores),)),)))


def general_peers(operator: Operator, image: np.ndarray) -> dict[str, Callable[[], Any]]:
    """Other ways of applying the same table, each checked to give the same output."""
    table = operator._model.only_table
    assert table is not None
    rule, points = (table.scores > 0).astype(np.uint8), table.points[:, 1:]
    low, pixels = points.min(axis=0), image.view(np.uint8)
    weights = np.zeros(points.max(axis=0) - low + 1, np.uint16)
    weights[tuple((points - low).T)] = 1 << np.arange(len(points))
    peers: dict[str, Callable[[], Any]] = {
        "SciPy correlate, then a table": lambda: rule.take(
            ndimage.correlate(pixels, weights, np.uint16, "constant")
        ),
        "OpenCV filter2D, then a table": lambda: rule.take(
            cv2.filter2D(
                pixels, cv2.CV_16U, weights.astype(np.float32), borderType=cv2.BORDER_CONSTANT
            )
        ),
    }
    if len(points) == 9:
        bits = np.arange(512)[:, None] >> np.arange(9) & 1
        morph = ImageMorph.MorphOp(lut=bytearray(rule[bits @ weights.ravel()]))
        picture = Image.fromarray(pixels * 255)
        peers["Pillow ImageMorph"] = lambda: morph.apply(picture)[1]
    expected = operator.apply(image)[1:-1, 1:-1]
    for name, peer in peers.items():
        if not np.array_equal(np.asarray(peer())[1:-1, 1:-1] != 0, expected):
            raise SystemExit(f"{name} gives another output")
    return peers


def tables() -> None:
    image, columns = noisy_page()[0], {}
    for window, size in (("3x3", 3), ("4x4", 5)):
        for rule in ("random", "learned"):
            operator = operator_on(window, rule)
            peers = general_peers(operator, image)
            rivals: dict[str, Callable[[], Any]] = {
                "woperator, one thread": partial(operator.apply, image, threads=1),
                "woperator, two threads": partial(operator.apply, image, threads=2),
                "OpenCV medianBlur (3x3; 5x5)": partial(cv2.medianBlur, image.view(np.uint8), size),
                "Copying": image.copy,
            }
            times = side_by_side(rivals | peers, rounds=7)
            one = times["woperator, one thread"]
            columns[f"{window}, {rule}"] = {
                **{name: f"{image.size / 1e6 / time:,.0f}" for name, time in times.items()},
                "Over the fastest general peer": f"{min(times[p] for p in peers) / one:.1f}",
                "Two threads over one": f"{one / times['woperator, two threads']:.2f}",
                "Share of copy speed": f"{times['Copying'] / one:.0%}",
            }
    rows = ([name, *(c.get(name, "") for c in columns.values())] for name in columns["3x3, random"])
    print_table("Mpx/s on a noisy image of 16 Mpx", ("", *columns), rows)


def counting() -> None:
    (image, ideal), points = noisy_page(), window_points("4x4")

    def with_numpy() -> np.ndarray:
        padded, codes = np.pad(image, 2), ideal.astype(np.uint32)
        for dy, dx in points + 2:
            codes <<= 1
            codes |= padded[dy : dy + len(image), dx : dx + image.shape[1]]
        return np.unique(codes, return_counts=True)[1]

    ours = partial(
        count_patterns, image, ideal, None, points, border="background", background=False
    )
    if np.count_nonzero(ours().by_label) != len(with_numpy()):
        raise SystemExit("the counts differ")
    times = side_by_side({"woperator": ours, "NumPy shifts and np.unique": with_numpy}, rounds=5)
    rows = (
        (n, f"{image.size / 1e6 / t:,.0f}", f"{t / times['woperator']:.1f}")
        for n, t in times.items()
    )
    print_table("Counting 4x4 patterns on one thread", ("", "Mpx/s", "Relative time"), rows)


def growth() -> None:
    small = noisy_page((6000, 6000))[0]
    large = np.tile(small, (5, 2))

    def row(window: str) -> tuple[str, ...]:
        apply = partial(operator_on(window, "learned").apply, threads=1)
        # Ten small runs are timed as one: the best of short runs would dodge more of the noise.
        rivals: dict[str, Callable[[], Any]] = {
            "small": lambda: [apply(small).shape for _ in range(10)],
            "large": partial(apply, large),
        }
        ten_small, one_large = side_by_side(rivals, rounds=9).values()
        ratio = 10 * one_large / ten_small
        return window, f"{ten_small * 100:.0f}", f"{one_large * 1e3:.0f}", f"{ratio:.1f}"

    print_table(
        "Ten times the pixels", ("", "36 Mpx, ms", "360 Mpx, ms", "Ratio"), map(row, ("3x3", "4x4"))
    )


def pages(data: Path) -> None:
    """The model of the `dibco` task, on one of its test pages repeated."""
    task = load_task(data, "dibco")
    operator = woperator.train([(page.image, page.labels > 0) for page in task.training])
    apply = partial(operator.apply, threads=1)

    def row(image: np.ndarray) -> list[float]:
        page = np.pad(image, (0, max(A4)), "symmetric")[: A4[0], : A4[1]].copy()
        rivals = {"ours": partial(apply, page), "ISauvola": partial(isauvola, page)}
        own, theirs = side_by_side(rivals, rounds=3).values()
        return [page.size / 1e6 / own, page.size / 1e6 / theirs, theirs / own]

    rows = np.array([row(page.image) for page in task.tests[0]])
    summaries = ((f.__name__, *f(rows, axis=0).round(2)) for f in (np.median, np.min, np.max))
    print_table(
        "Each 2011 page as an A4 page, Mpx/s", ("", "woperator", "ISauvola", "Ratio"), summaries
    )
    print(f"\nISauvola's F-measure: {task.score(isauvola)}")

    small = tiled(task.tests[0][0].image, (3162, 3162))
    large = tiled(small, (10_000, 10_000))
    rivals: dict[str, Callable[[], Any]] = {
        "small": lambda: [apply(small).shape for _ in range(10)],
        "large": partial(apply, large),
    }
    ten_small, one_large = side_by_side(rivals, rounds=3).values()
    tracemalloc.start()
    beyond = -apply(large).nbytes + tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    print(
        f"A grey page of 100 Mpx: {beyond / 1e6:.0f} MB beyond its input and output, "
        f"and {10 * one_large / ten_small:.1f} times as long as one of 10 Mpx"
    )


def commands(folder: Path) -> None:
    model, page, output = folder / "m.wop", folder / "page.tif", folder / "out.tif"
    operator_on("4x4", "learned").save(model)
    speckled = noisy_pair("camera")[0]
    write_pages(page, [Page(tiled(speckled, A4))])
    apply = (*PROGRAM, "apply", model, page, "-o", output)
    recode = (
        "import numba, PIL.Image, sys; "
        "PIL.Image.open(sys.argv[1]).copy().save(sys.argv[2], compression='group4')"
    )
    rivals = {
        "Importing numba and Pillow, decoding and encoding an A4 page": (
            sys.executable,
            "-c",
            recode,
            page,
            output,
        ),
        "woperator apply on that page": apply,
        "woperator --help": (*PROGRAM, "--help"),
    }
    times = side_by_side({name: partial(run_process, *c) for name, c in rivals.items()}, rounds=7)
    cold = {"NUMBA_CACHE_DIR": str(folder / "cache")}
    times["The first apply ever, which compiles"] = run_process(*apply, **cold)[0]
    times["The first demo after that"] = run_process(*PROGRAM, "demo", "-o", folder, **cold)[0]
    pair = "--input", folder / "train-input.png", "--ideal", folder / "train-ideal.png"
    for name, more in (
        ("design with UCS", ("design", "--window", "4x4", "--solver", "ucs")),
        ("train", ("train",)),
    ):
        times[f"The first {name} after that"] = run_process(
            *PROGRAM, *more, *pair, "-o", folder / "new.wop", **cold
        )[0]
    base = next(iter(times.values()))
    rows = ((name, f"{time:.2f}", f"{time / base:.2f}") for name, time in times.items())
    print_table("Whole commands", ("", "Seconds", "Ratio"), rows)

    write_pages(page, [Page(tiled(speckled, A0))])
    time, memory = run_process(*apply)
    print(f"\nAn A0 sheet at 600 dpi (558 Mpx, G4 TIFF): {time:.0f} s, {memory:.2f} GB at the peak")


def main() -> None:
    args = argument_parser(
        __doc__, ("commands", "tables", "counting", "growth", "pages")
    ).parse_args()
    print(processor())
    cv2.setNumThreads(1)
    if "commands" in args.only:
        with tempfile.TemporaryDirectory() as folder:
            commands(Path(folder))
    for part in (tables, counting, growth):
        if part.__name__ in args.only:
            part()
    if "pages" in args.only:
        pages(args.data)


if __name__ == "__main__":
    main()
