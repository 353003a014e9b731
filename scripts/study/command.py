"""From the command line's options to the files."""

import time
from argparse import Namespace
from pathlib import Path

from woperator.cli.arguments import pairs_of
from woperator.cli.console import Console
from woperator.io.atomic import check_output
from woperator.support.errors import InputError, check_count
from woperator.support.parallel import thread_count

from . import paper
from .filtering_tables import filtering_by_window
from .formats import as_text
from .instances import load_sample_sets, stand_in_pairs
from .measure import measure
from .report import PAGE, PICTURE_FOLDER, file_names, speed_summary, write_report

_WINDOW, _SAMPLES = "4x4", 1152
_QUICK_SIZES, _QUICK_INSTANCES, _QUICK_PAIRS = range(7, 13), 10, 3


def run(args: Namespace, console: Console) -> None:
    started = time.perf_counter()
    check_count("seed", args.seed, least=0)
    check_count("max_samples", args.max_samples)
    pairs = pairs_of(args, required=False)
    remarks = [f"Seed {args.seed}; cores: {thread_count(None)}; the paper's PC ran at 2.8 GHz."]
    if not pairs and not args.dat:
        pairs = stand_in_pairs()[: _QUICK_PAIRS if args.quick else None]
        remarks.append("The sample sets come from stand-ins for the paper's image pairs.")
    if not pairs and (args.window, args.max_samples) != (None, None):
        raise InputError("--window and --max-samples apply to image pairs, not to --dat files")
    if args.dat:
        remarks.append("A .dat file has no images, so nothing is filtered for it.")

    window = _WINDOW if args.window is None else args.window
    sets = load_sample_sets(
        pairs, args.dat, window=window, max_samples=args.max_samples or _SAMPLES, seed=args.seed
    )
    folder = Path(args.output)
    inputs = [args.pairs, args.window, *args.dat, *(path for pair in pairs for path in pair.paths)]
    pair_names = [sample_set.name for sample_set in sets if sample_set.pair is not None]
    for name in file_names(pair_names):
        check_output(folder / name, filter(None, inputs))

    sizes = list(_QUICK_SIZES if args.quick else paper.TABLE_1)
    if args.skip_simulated:
        sizes = []
        remarks.append("The simulated instances were skipped, and with them Tables 1, 3 and 4.")
    count = _QUICK_INSTANCES if args.quick else paper.INSTANCES
    study = measure(sets, sizes, count, args.seed, console.progress)
    console.progress("Writing tables and plots", None, "")
    write_report(study, folder, remarks)
    console.lines(
        *speed_summary(study),
        f"Wrote {folder / PAGE}, with CSV tables and plots beside it, "
        f"in {time.perf_counter() - started:.0f} s.",
    )
    if study.filtered:
        console.lines(
            "",
            *as_text(filtering_by_window(study.filtered)),
            "",
            "Windows go row by row: # is a chosen point, O the pixel itself (o if not chosen).",
            f"Each pair's windows and filtered images are drawn in {folder / PICTURE_FOLDER}",
        )
