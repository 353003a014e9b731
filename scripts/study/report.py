"""The files that the experiment writes."""

from pathlib import Path
from statistics import fmean

from woperator.files.atomic import atomic_write
from woperator.support.plain import counted

from .formats import as_csv, as_markdown
from .measure import Study
from .plots import PLOTS, as_png
from .tables import TABLES

PAGE = "results.md"
FILES = [PAGE, *(f"{name}.csv" for name in TABLES), *(f"{name}.png" for name in PLOTS)]


def speed_summary(study: Study) -> list[str]:
    scans = [2 * outcome.numpy_scan_seconds for outcome in study.sets]
    return [
        f"Table 2 took {study.table_2_seconds:.2f} s: five searches, one of them exhaustive, "
        f"of {counted(len(scans), 'sample set')}, without compilation.",
        f"Two NumPy scans of one set's lattice take {fmean(scans):.2f} s on average "
        f"({min(scans):.2f} to {max(scans):.2f} s), estimated from random subsets.",
    ]


def write_report(study: Study, folder: Path, remarks: list[str]) -> None:
    tables = {name: build(study) for name, build in TABLES.items()}
    sections = [
        "# The experiments of the U-curve paper\n",
        "".join(f"- {line}\n" for line in [*remarks, *speed_summary(study)]),
        *map(as_markdown, tables.values()),
        "## Plots\n",
        *(f"![{name}]({name}.png)\n" for name in PLOTS),
    ]
    contents = {f"{name}.png": as_png(draw, study) for name, draw in PLOTS.items()}
    contents |= {f"{name}.csv": as_csv(table).encode() for name, table in tables.items()}
    contents[PAGE] = "\n".join(sections).encode()
    for name, content in contents.items():
        with atomic_write(folder / name) as file:
            file.write(content)
