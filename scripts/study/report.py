"""The files that the experiment writes."""

import re
from collections.abc import Iterable
from pathlib import Path
from statistics import fmean

from woperator.io.atomic import atomic_write
from woperator.support.plain import counted

from .filtering_tables import filtering_by_solver, filtering_by_window
from .formats import as_csv, as_markdown, escape_markdown
from .measure import Study
from .pictures import draw_pair
from .plots import PLOTS, SIMULATED_PLOTS, as_png
from .tables import SIMULATED_TABLES, TABLES

PAGE = "results.md"
FILTERING_TABLE = "filtering.csv"
PICTURE_FOLDER = "filtered"

_LONGEST_FILE_STEM = 40


def file_names(pair_names: Iterable[str]) -> list[str]:
    """List every file that a run on these pairs can write, relative to the output folder."""
    return [
        PAGE,
        *(f"{name}.csv" for name in TABLES),
        *(f"{name}.png" for name in PLOTS),
        FILTERING_TABLE,
        *_picture_files(pair_names),
    ]


def speed_summary(study: Study) -> list[str]:
    scans = [2 * outcome.numpy_scan_seconds for outcome in study.sets]
    return [
        f"Table 2 took {study.table_2_seconds:.2f} s, without compilation: its four solvers and "
        f"an exhaustive search, on {counted(len(scans), 'sample set')}.",
        "As a baseline, computing every window's cost twice in plain NumPy takes, for one set, "
        f"{fmean(scans):.2f} s on average "
        f"({min(scans):.2f} to {max(scans):.2f} s), estimated from random subsets.",
    ]


def write_report(study: Study, folder: Path, remarks: list[str]) -> None:
    """Write the page, with the tables, plots and pictures of the parts that were run."""
    skipped = () if study.simulated else (*SIMULATED_TABLES, *SIMULATED_PLOTS)
    tables = {name: build(study) for name, build in TABLES.items() if name not in skipped}
    plots = {name: draw for name, draw in PLOTS.items() if name not in skipped}
    sections = [
        "# The experiments of the U-curve paper\n",
        "".join(f"- {line}\n" for line in [*remarks, *speed_summary(study)]),
        *map(as_markdown, tables.values()),
        "## Plots\n",
        *(f"![{name}]({name}.png)\n" for name in plots),
    ]
    contents = {f"{name}.png": as_png(draw, study) for name, draw in plots.items()}
    contents |= {f"{name}.csv": as_csv(table).encode() for name, table in tables.items()}

    if study.filtered:
        sections.append("## The filtered images\n")
        picture_files = _picture_files(pair.name for pair in study.filtered)
        for pair, picture_file in zip(study.filtered, picture_files, strict=True):
            sections.append(f"![{escape_markdown(pair.name)}]({picture_file})\n")
            contents[picture_file] = as_png(draw_pair, pair)
        sections.append(as_markdown(filtering_by_window(study.filtered)))
        contents[FILTERING_TABLE] = as_csv(filtering_by_solver(study.filtered)).encode()

    contents[PAGE] = "\n".join(sections).encode()
    for name, content in contents.items():
        with atomic_write(folder / name) as file:
            file.write(content)


def _picture_files(pair_names: Iterable[str]) -> list[str]:
    """Name each pair's picture in characters that suit a link. A number keeps them distinct."""
    files = []
    for number, name in enumerate(pair_names, start=1):
        stem = re.sub(r"\W+", "-", name)[-_LONGEST_FILE_STEM:].strip("-")
        files.append(f"{PICTURE_FOLDER}/{number:02}-{stem}.png")
    return files
