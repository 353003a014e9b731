"""Which ideal image and which mask belong to each input, going by their names."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable
from pathlib import Path

from ...support.errors import InputError, collected_warnings, issue, warn
from ..images.finding import Arguments, expand, place, without_repeats
from ..paths import ARCHIVE_SUFFIXES, IMAGE_SUFFIXES, ZARR, folded, listed, stem_of, suffix_of

#: Words that give a file's role, at either end of its name or at the head of a column.
WORDS = {
    "input": (
        *("input", "in", "observed", "noisy", "original", "orig", "source", "src"),
        *("image", "img", "raw", "dirty", "before"),
    ),
    "ideal": (
        *("ideal", "gt", "groundtruth", "ground_truth", "ground-truth", "ground truth", "truth"),
        *("target", "clean", "label", "labels", "output", "out", "expected", "after"),
    ),
    "mask": ("mask", "roi", "fov"),
}
_ANY_WORD = tuple(word for words in WORDS.values() for word in words)
_ADVICE = "name them alike (a.png and a_gt.png), or list the pairs in a CSV file"

_Found = tuple[list[Path], bool]  # files, and whether each was named by itself
_Triple = tuple[Path, Path, Path | None]


def match_files(
    inputs: Arguments, ideals: Arguments, masks: Arguments | None = None
) -> list[_Triple]:
    """Each input with its ideal image and its mask."""
    roles = [expand(inputs), expand(ideals), expand(masks) if masks else ([], False)]
    try:
        with collected_warnings() as raised:
            matched = _matched(*roles)
    except InputError as error:
        return _matched_without_archives(roles, error)
    for warning in raised:
        issue(warning)
    return matched


def _matched_without_archives(roles: list[_Found], error: InputError) -> list[_Triple]:
    """The PDF and JPEG 2000 files in a folder may be its notes and masters, not its examples."""
    spare = [
        file
        for files, named in roles
        for file in files
        if not named and file.suffix.lower() in ARCHIVE_SUFFIXES
    ]
    kept = [([file for file in files if file not in spare], named) for files, named in roles]
    if not spare or any(
        before[0] and not after[0] for before, after in zip(roles, kept, strict=True)
    ):
        raise error
    try:
        matched = _matched(*kept)
    except InputError:
        raise error from None
    warn(
        f"passed over, since the images pair up only without them: {listed(without_repeats(spare))}"
    )
    return matched


def _matched(inputs: _Found, ideals: _Found, masks: _Found) -> list[_Triple]:
    (sources, sources_named), (targets, targets_named) = inputs, ideals
    regions, regions_named = masks
    if not (len(sources) == len(targets) == 1 and sources_named and targets_named):
        sources, targets, regions = _separate(sources, targets, regions)
    if not (sources_named and targets_named):
        sources = without_repeats(sources)
    found = _partners(sources, targets, "ideal", sources_named, targets_named)
    if not regions:
        return [(source, target, None) for source, target in zip(sources, found, strict=True)]
    if regions_named and len(regions) == 1 and _key(regions[0]) not in map(_key, sources):
        within = regions * len(sources)
    else:
        within = _partners(sources, regions, "mask", sources_named, regions_named)
    return list(zip(sources, found, within, strict=True))


def _separate(
    sources: list[Path], targets: list[Path], regions: list[Path]
) -> tuple[list[Path], list[Path], list[Path]]:
    """Give each file that was found in several roles the one that its name says."""
    as_source, as_target = set(map(place, sources)), set(map(place, targets))
    shared = as_source & as_target
    masks = {
        place(file)
        for file in regions
        if _has_word(file, WORDS["mask"]) and place(file) in as_source | as_target
    }
    if as_target <= masks:  # ideal images that are called masks, and serve as both
        masks = set()
    ideals = {
        place(file)
        for file in targets
        if place(file) in shared - masks and _has_word(file, WORDS["ideal"] + WORDS["mask"])
    }
    kept_sources = [
        file for file in sources if place(file) not in ideals and place(file) not in masks
    ]
    not_targets = masks | (shared - ideals)
    kept_targets = [file for file in targets if place(file) not in not_targets]
    if not kept_sources or not kept_targets:
        raise InputError(
            "the same files are given in two roles, and no suffix such as _gt tells them apart: "
            + listed(targets)
        )
    not_regions = (as_source | as_target) - masks if masks else ideals
    return (
        kept_sources,
        kept_targets,
        [f for f in regions if place(f) not in not_regions] or regions,
    )


def _partners(
    sources: list[Path], others: list[Path], role: str, sources_named: bool, others_named: bool
) -> list[Path]:
    if sources_named and others_named and len(sources) == len(others):
        if len(sources) == 1:
            return others
        if _may_go_by_order(sources, others):
            warn(
                f"the names do not say which {role} belongs to which input, so they were paired "
                f"in the order given: {sources[0]} with {others[0]}, and so on"
            )
            return others
    groups: dict[str, tuple[list[Path], list[Path]]] = defaultdict(lambda: ([], []))
    for side, files in enumerate((sources, others)):
        for file in without_repeats(files):
            groups[_key(file)][side].append(file)
    partner: dict[tuple[str, str], Path] = {}
    for left, right in groups.values():
        if left and right:
            partner |= {place(a): b for a, b in _within_group(left, right, role)}
    lone = [file for file in sources if place(file) not in partner]
    spare = [file for left, right in groups.values() if not left for file in right]
    problems = [f"no {role} image for {listed(lone)}"] if lone else []
    problems += [f"no input for {listed(spare)}"] if spare else []
    if lone or (spare and others_named):
        raise InputError(f"{'; '.join(problems)}; {_ADVICE}")
    if spare:
        warn(f"{problems[0]}; left out")
    return [partner[place(file)] for file in sources]


def _within_group(left: list[Path], right: list[Path], role: str) -> list[tuple[Path, Path]]:
    """Pair files whose names are alike, by the first finer point that settles all of them."""
    if len(left) == len(right) == 1:
        return [(left[0], right[0])]
    views: list[tuple[Callable[[Path], Hashable], Callable[[Path], Hashable]]] = [
        (lambda file: file.name, lambda file: file.name),
        (_stem, _stem),
        (_stem, lambda file: _without_word(_stem(file), WORDS[role])),
        (_subfolder_among(left), _subfolder_among(right)),
    ]
    for of_left, of_right in views:
        ours, theirs = {of_left(f): f for f in left}, {of_right(f): f for f in right}
        if len(ours) == len(left) == len(right) and ours.keys() == theirs.keys():
            return [(file, theirs[key]) for key, file in ours.items()]
    raise InputError(
        f"cannot tell which {role} belongs to which input among {listed(left)} and "
        f"{listed(right)}; remove the extra files, or list the pairs in a CSV file"
    )


def _may_go_by_order(sources: list[Path], others: list[Path]) -> bool:
    """Whether the names hold no hint, or only hints that agree with the order given."""
    ours, theirs = [_key(file) for file in sources], [_key(file) for file in others]
    if set(ours) & set(theirs):
        return False
    our_numbers, their_numbers = (
        [tuple(digits.lstrip("0") for digits in re.findall(r"\d+", key)) for key in keys]
        for keys in (ours, theirs)
    )
    if our_numbers != their_numbers and (set(our_numbers) & set(their_numbers)) - {()}:
        return False

    def alike(a: str, b: str) -> bool:
        return a.startswith(b) or a.endswith(b) or b.startswith(a) or b.endswith(a)

    return all(
        alike(key, own) or not any(alike(key, other) for other in theirs)
        for key, own in zip(ours, theirs, strict=True)
    )


def _subfolder_among(files: list[Path]) -> Callable[[Path], Hashable]:
    """The part of a file's folder that the other files do not share."""
    folders = [Path(os.path.realpath(file.parent)).parts for file in files]
    differing = [i for i, names in enumerate(zip(*folders, strict=False)) if len(set(names)) > 1]
    if len(set(map(len, folders))) > 1:
        differing += range(min(map(len, folders)), max(map(len, folders)))
    parts = dict(zip(files, folders, strict=True))
    return lambda file: tuple(parts[file][i] for i in differing if i < len(parts[file]))


def _stem(file: Path) -> str:
    has_suffix = suffix_of(file) in {*IMAGE_SUFFIXES, ZARR}
    return folded(stem_of(file) if has_suffix else file.name).removesuffix(".ome")


def _key(file: Path) -> str:
    """What is left of a name without its extension and its role words."""
    key = _stem(file)
    while (shorter := _without_word(key, _ANY_WORD).removesuffix(".ome")) != key:
        key = shorter
    return key


def _has_word(file: Path, words: tuple[str, ...]) -> bool:
    return _without_word(_stem(file), words) != _stem(file)


def _without_word(stem: str, words: tuple[str, ...]) -> str:
    word = "|".join(words)
    for pattern in (rf"(^|[-_. ]+|(?<=\d))({word})$", rf"^({word})([-_. ]+|(?=\d))"):
        if match := re.search(pattern, stem):
            return stem[: match.start()] + stem[match.end() :]
    return stem
