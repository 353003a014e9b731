"""Which ideal image and which mask belong to each input, going by their names.

A file has one of three *roles*: input, ideal or mask. Its *key* is its name without the suffix and
without words for a role, so ``page1.png`` and ``Page1_GT.tif`` have the same key.
"""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Hashable, Sequence
from pathlib import Path
from typing import NamedTuple, TypeVar

from ...support.errors import InputError, collected_warnings, issue_warning, warn
from ..images.channel_files import split_channel_number
from ..images.finding import (
    PathArguments,
    expand_arguments,
    folder_and_name,
    is_ordinary_folder,
    without_repeats,
)
from ..images.page import ChannelFiles
from ..images.trees import absolute
from ..outline_names import OUTLINE_WORDS, outline_suffix
from ..paths import (
    ARCHIVE_SUFFIXES,
    IMAGE_SUFFIXES,
    ZARR,
    as_path,
    folded,
    is_zarr,
    listed,
    stem_of,
    suffix_of,
)

#: Words that give a file's role, at either end of its name or at the head of a column.
ROLE_WORDS = {
    "input": (
        *("input", "in", "observed", "noisy", "original", "orig", "source", "src"),
        *("image", "img", "raw", "dirty", "before"),
    ),
    "ideal": (
        *("ideal", "gt", "groundtruth", "ground_truth", "ground-truth", "ground truth", "truth"),
        *("target", "clean", "label", "labels", "output", "out", "expected", "after"),
    ),
    "mask": ("mask", "masks", "cp_masks", "roi", "fov"),
}
_ALL_ROLE_WORDS = ROLE_WORDS["input"] + ROLE_WORDS["ideal"] + ROLE_WORDS["mask"]
_ADVICE = "name them alike (a.png and a_gt.png), or list the pairs in a CSV file"
_ADVICE_FOR_REGIONS = "name them alike (a.png and a.geojson, or a_labels.tif)"

#: A function that gives the feature of a file's path by which it is matched with another.
_Criterion = Callable[[Path], Hashable]
_Matches = TypeVar("_Matches")


class PairPaths(NamedTuple):
    """The files of one example."""

    input: Path
    ideal: Path
    mask: Path | None = None


class MatchedFiles(NamedTuple):
    """The files of one example, as their names pair them."""

    paths: PairPaths
    channel_files: ChannelFiles | None  # if the input is the first of several channels' files


class _Input(NamedTuple):
    """An input, which may be a file for each channel."""

    file: Path  # of its first channel
    matched_as: Path  # that path, without the number of any channel
    channel_files: ChannelFiles | None = None


class _RoleFiles(NamedTuple):
    """The files that were given for one role."""

    files: list[Path]
    is_explicit: bool  # whether each was named by itself, and none by a folder or a pattern


def match_files(
    inputs: PathArguments, ideals: PathArguments, masks: PathArguments | None = None
) -> list[MatchedFiles]:
    """Pair each input with its ideal image and its mask, by their names.

    Each argument is one or more files, folders or patterns. If the files do not pair up, it tries
    again without the outlines, PDF and JPEG 2000 files that were not named by themselves.
    """
    roles = [_RoleFiles(*expand_arguments(inputs)), _label_files(ideals), _label_files(masks)]
    return _match_or_leave_out(_match_roles, roles)


def match_regions(
    images: list[Path], regions: PathArguments, root: Path | None = None
) -> list[tuple[Path, Path]]:
    """Pair each image with the file of its regions, as with an ideal image.

    One file that is named by itself, and not after any image, serves them all. Images that turn out
    to be regions are left out. If the images' folders below a `root` are mirrored in a folder of
    regions, each is paired with its mirror.
    """
    paths = [regions] if isinstance(regions, str | os.PathLike) else list(regions)
    if root is None or len(paths) > 1 or not is_ordinary_folder(as_path(paths[0])):
        roles = [_RoleFiles(images, is_explicit=True), _label_files(paths)]
        return _match_or_leave_out(_match_regions, roles)
    top = as_path(paths[0])
    images_in: dict[Path, list[Path]] = defaultdict(list)
    for image in images:
        is_of_regions = absolute(top) != root and absolute(image).is_relative_to(absolute(top))
        if not is_of_regions:
            images_in[absolute(image).parent.relative_to(root)].append(image)
    if not all(is_ordinary_folder(top / subfolder) for subfolder in images_in):
        return match_regions([image for group in images_in.values() for image in group], top)
    matches = (match_regions(group, top / subfolder) for subfolder, group in images_in.items())
    return [match for of_folder in matches for match in of_folder]


def _label_files(arguments: PathArguments | None) -> _RoleFiles:
    """Find the files that are given as ideal images, as masks or as regions, if any are."""
    if not arguments:
        return _RoleFiles([], is_explicit=False)
    return _RoleFiles(*expand_arguments(arguments, with_outlines=True))


def _match_or_leave_out(match: Callable[..., _Matches], roles: list[_RoleFiles]) -> _Matches:
    """Call `match` with the `roles`. If it fails, try again without some kinds of files.

    In a folder, PDF and JPEG 2000 files may be notes and masters, and outlines may be copies of
    label images. It warns of the files that it passes over. If leaving them out does not help, it
    raises the first error.
    """
    found = [file for role in roles if not role.is_explicit for file in role.files]
    archives = [file for file in found if file.suffix.lower() in ARCHIVE_SUFFIXES]
    outlines = [file for file in found if outline_suffix(file)]
    rois = [file for file in outlines if outline_suffix(file) in (".roi", ".zip")]
    errors = []
    for left_out in dict.fromkeys(map(tuple, ([], outlines, archives, outlines + archives, rois))):
        dropped = set(left_out)
        remaining = [[file for file in role.files if file not in dropped] for role in roles]
        if any(role.files and not files for role, files in zip(roles, remaining, strict=True)):
            continue
        try:
            # The warnings are held back, since those of an attempt that fails do not apply.
            with collected_warnings() as held_warnings:
                matches = match(*map(_RoleFiles, remaining, (role.is_explicit for role in roles)))
        except InputError as error:
            errors.append(error)
            continue
        for warning in held_warnings:
            issue_warning(warning)
        if left_out:
            passed_over = listed(without_repeats(list(left_out)))
            warn(f"passed over, since the images pair up only without them: {passed_over}")
        return matches
    raise errors[0]


def _match_regions(images: _RoleFiles, regions: _RoleFiles) -> list[tuple[Path, Path]]:
    """Pair each image with the file of its regions."""
    if _serves_all(regions, images):
        return [(image, regions.files[0]) for image in images.files]
    images, regions, _ = _separate_roles(images, regions, _label_files(None))
    inputs = _join_channels(images.files, regions.files)
    images = images._replace(files=[image.matched_as for image in inputs])
    partners = _find_partners(images, regions, role="region")
    return [(image.file, partner) for image, partner in zip(inputs, partners, strict=True)]


def _serves_all(candidates: _RoleFiles, inputs: _RoleFiles) -> bool:
    """Tell whether the candidates are one file that was named by itself, and after no input."""
    is_single = candidates.is_explicit and len(candidates.files) == 1
    return is_single and _key(candidates.files[0]) not in map(_key, inputs.files)


def _match_roles(inputs: _RoleFiles, ideals: _RoleFiles, masks: _RoleFiles) -> list[MatchedFiles]:
    """Pair each input with its ideal image and, if there are masks, its mask.

    One mask that is named by itself, and is not named after any input, serves them all.
    """
    are_explicit = inputs.is_explicit and ideals.is_explicit
    is_single_pair = are_explicit and len(inputs.files) == len(ideals.files) == 1
    if not is_single_pair:
        inputs, ideals, masks = _separate_roles(inputs, ideals, masks)
        inputs = inputs._replace(files=_without_flows(inputs.files, ideals.files))
    if not are_explicit:
        inputs = inputs._replace(files=without_repeats(inputs.files))
    images = _join_channels(inputs.files, ideals.files)
    inputs = inputs._replace(files=[image.matched_as for image in images])

    matched_ideals = _find_partners(inputs, ideals, role="ideal")
    matched_masks: Sequence[Path | None]
    if not masks.files:
        matched_masks = [None] * len(images)
    elif _serves_all(masks, inputs):
        matched_masks = masks.files * len(images)
    else:
        matched_masks = _find_partners(inputs, masks, role="mask")
    return [
        MatchedFiles(PairPaths(image.file, ideal, mask), image.channel_files)
        for image, ideal, mask in zip(images, matched_ideals, matched_masks, strict=True)
    ]


def _without_flows(inputs: list[Path], ideals: list[Path]) -> list[Path]:
    """Drop, with a warning, each NAME_flows that Cellpose has left beside the input NAME.

    One that has an ideal image of its own is kept.
    """
    flow_stems = {_folded_stem(file) + "_flows" for file in inputs}
    ideal_keys = set(map(_key, ideals))
    flows = {
        file for file in inputs if _folded_stem(file) in flow_stems and _key(file) not in ideal_keys
    }
    if flows:
        warn(f"passed over, as Cellpose's flows: {listed(sorted(flows))}")
    return [file for file in inputs if file not in flows]


def _join_channels(inputs: list[Path], ideals: list[Path]) -> list[_Input]:
    """Take NAME_0000, NAME_0001 and so on for one input, wherever the ideal image is called NAME.

    Files that have ideal images of their own stay apart, and so do several with a number missing.
    """
    cases = set(map(_folded_stem, ideals)) - set(map(_folded_stem, inputs))
    ideal_keys = set(map(_key, ideals))
    files_of_case: dict[Path, dict[int, Path]] = defaultdict(dict)
    for file in inputs:
        numbered = split_channel_number(file)
        if numbered and _folded_stem(numbered.case) in cases and _key(file) not in ideal_keys:
            files_of_case[numbered.case][numbered.number] = file

    input_of: dict[Path, _Input] = {}
    for case, files in files_of_case.items():
        if len(files) == 1:
            input_of |= {file: _Input(file, matched_as=case) for file in files.values()}
        elif max(files) == len(files) - 1:
            joined = _Input(files[0], matched_as=case, channel_files=ChannelFiles(len(files)))
            input_of |= dict.fromkeys(files.values(), joined)
    images = [input_of.get(file, _Input(file, matched_as=file)) for file in inputs]
    return [image for image, file in zip(images, inputs, strict=True) if image.file == file]


def _separate_roles(
    inputs: _RoleFiles, ideals: _RoleFiles, masks: _RoleFiles
) -> tuple[_RoleFiles, _RoleFiles, _RoleFiles]:
    """Keep each file that was given in several roles only in the one that its name says.

    That happens when one folder holds inputs, ideal images and masks. A file with no word for a
    role in its name is an input. Raise an `InputError` if no input or no ideal image is left.
    """
    # The sets hold each file's `folder_and_name`: its real folder and its name.
    given_as_input = set(map(folder_and_name, inputs.files))
    given_as_ideal = set(map(folder_and_name, ideals.files))
    given_as_both = given_as_input & given_as_ideal
    given_as_either = given_as_input | given_as_ideal

    named_as_mask = _places_with_word(masks.files, ROLE_WORDS["mask"]) & given_as_either
    if given_as_ideal <= named_as_mask:  # ideal images that are called masks, and serve as both
        named_as_mask = set()
    ideal_words = ROLE_WORDS["ideal"] + ROLE_WORDS["mask"]
    named_as_ideal = _places_with_word(ideals.files, ideal_words) & (given_as_both - named_as_mask)

    kept_inputs = _without_places(inputs, named_as_ideal | named_as_mask)
    kept_ideals = _without_places(ideals, named_as_mask | (given_as_both - named_as_ideal))
    if not kept_inputs.files or not kept_ideals.files:
        raise InputError(
            "the same files are given in two roles, and no suffix such as _gt tells them apart: "
            + listed(ideals.files)
        )

    not_masks = (given_as_either - named_as_mask) if named_as_mask else named_as_ideal
    kept_masks = _without_places(masks, not_masks)
    if not kept_masks.files:
        kept_masks = masks
    return kept_inputs, kept_ideals, kept_masks


def _places_with_word(files: list[Path], words: tuple[str, ...]) -> set[tuple[str, str]]:
    """Return the real folder and name of each file whose stem starts or ends in one of `words`."""
    places = set()
    for file in files:
        stem = _folded_stem(file)
        if _without_word(stem, words) != stem:
            places.add(folder_and_name(file))
    return places


def _without_places(role: _RoleFiles, places: set[tuple[str, str]]) -> _RoleFiles:
    """Return a role's files without those whose real folder and name are in `places`."""
    return role._replace(files=[file for file in role.files if folder_and_name(file) not in places])


def _find_partners(inputs: _RoleFiles, candidates: _RoleFiles, role: str) -> list[Path]:
    """Return, for each input, the candidate that is its "ideal", "mask" or "region": its `role`.

    Partners have the same key. But two equally long lists of files that were named one by one are
    paired in their order, if their names suggest nothing else.
    """
    are_explicit = inputs.is_explicit and candidates.is_explicit
    if are_explicit and len(inputs.files) == len(candidates.files):
        if len(inputs.files) == 1:
            return candidates.files
        if _may_pair_in_order(inputs.files, candidates.files):
            warn(
                f"the names do not say which {role} belongs to which input, so they were paired "
                f"in the order given: {inputs.files[0]} with {candidates.files[0]}, and so on"
            )
            return candidates.files

    inputs_by_key = _group_by_key(inputs.files)
    candidates_by_key = _group_by_key(candidates.files)
    partner_at: dict[tuple[str, str], Path] = {}  # by the input's real folder and name
    for key, group in inputs_by_key.items():
        if key in candidates_by_key:
            for file, partner in _pair_same_key(group, candidates_by_key[key], role).items():
                partner_at[folder_and_name(file)] = partner

    unmatched_inputs = [file for file in inputs.files if folder_and_name(file) not in partner_at]
    unmatched_candidates = []
    for key, group in candidates_by_key.items():
        if key not in inputs_by_key:
            unmatched_candidates += group
    _report_unmatched(
        unmatched_inputs, unmatched_candidates, role, candidates_are_explicit=candidates.is_explicit
    )
    return [partner_at[folder_and_name(file)] for file in inputs.files]


def _group_by_key(files: list[Path]) -> dict[str, list[Path]]:
    """Group the distinct `files` by their names without suffixes and words for a role."""
    groups: dict[str, list[Path]] = defaultdict(list)
    for file in without_repeats(files):
        groups[_key(file)].append(file)
    return dict(groups)


def _report_unmatched(
    inputs: list[Path], candidates: list[Path], role: str, *, candidates_are_explicit: bool
) -> None:
    """Raise an `InputError` for the `inputs` and the `candidates` for `role` that have no partner.

    If only candidates have none, and they came from a folder or a pattern, it merely warns.
    """
    problems = []
    if inputs:
        partner = "regions" if role == "region" else f"{role} image"
        problems.append(f"no {partner} for {listed(inputs)}")
    if candidates:
        problems.append(f"no input for {listed(candidates)}")
    if inputs or (candidates and candidates_are_explicit):
        advice = _ADVICE_FOR_REGIONS if role == "region" else _ADVICE
        raise InputError(f"{'; '.join(problems)}; {advice}")
    if candidates:
        warn(f"no input for {listed(candidates)}; left out")


def _pair_same_key(inputs: list[Path], candidates: list[Path], role: str) -> dict[Path, Path]:
    """Return each input's partner among `candidates` for `role`, where all have the same key.

    It uses the first of these that pairs all the files one to one: the whole name; the stem; the
    stem without the candidate's word for its role; the subfolder. If none does, it is an error.
    """
    if len(inputs) == len(candidates) == 1:
        return {inputs[0]: candidates[0]}
    role_words = ROLE_WORDS.get(role, ROLE_WORDS["ideal"] + ROLE_WORDS["mask"])
    criteria: list[tuple[_Criterion, _Criterion]] = [  # for the inputs, and for the candidates
        (lambda file: file.name, lambda file: file.name),
        (_folded_stem, _folded_stem),
        (_folded_stem, lambda file: _without_word(_folded_stem(file), role_words)),
        (_subfolder_criterion(inputs), _subfolder_criterion(candidates)),
    ]
    for input_criterion, candidate_criterion in criteria:
        input_with = {input_criterion(file): file for file in inputs}
        candidate_with = {candidate_criterion(file): file for file in candidates}
        is_one_to_one = len(input_with) == len(inputs) == len(candidates)
        if is_one_to_one and input_with.keys() == candidate_with.keys():
            return {file: candidate_with[value] for value, file in input_with.items()}
    raise InputError(
        f"cannot tell which {role} belongs to which input among {listed(inputs)} and "
        f"{listed(candidates)}; remove the extra files, or list the pairs in a CSV file"
    )


def _may_pair_in_order(inputs: list[Path], candidates: list[Path]) -> bool:
    """Return whether the names of two equally long lists suggest no pairing but their order.

    They do suggest another if the lists share a key, if they share numbers but not position by
    position, or if an input's key resembles that of some candidate but not the one beside it.
    """
    input_keys = [_key(file) for file in inputs]
    candidate_keys = [_key(file) for file in candidates]
    if set(input_keys) & set(candidate_keys):
        return False

    input_numbers = [_numbers_in(key) for key in input_keys]
    candidate_numbers = [_numbers_in(key) for key in candidate_keys]
    shared_numbers = set(input_numbers) & set(candidate_numbers)
    shared_numbers.discard(())  # names without any number have nothing in common
    if shared_numbers and input_numbers != candidate_numbers:
        return False

    for input_key, key_beside in zip(input_keys, candidate_keys, strict=True):
        if _resemble(input_key, key_beside):
            continue
        if any(_resemble(input_key, key) for key in candidate_keys):
            return False
    return True


def _numbers_in(name: str) -> tuple[str, ...]:
    """Return the runs of digits in `name`, without their leading zeros."""
    return tuple(digits.lstrip("0") for digits in re.findall(r"\d+", name))


def _resemble(first: str, second: str) -> bool:
    """Return whether either name starts or ends with the other."""
    shorter, longer = sorted((first, second), key=len)
    return longer.startswith(shorter) or longer.endswith(shorter)


def _subfolder_criterion(files: list[Path]) -> _Criterion:
    """Return a function from each of `files` to the parts of its folder that not all share.

    For ``x/a/in/1.png`` and ``x/b/in/1.png``, it gives ``("a",)`` and ``("b",)``.
    """
    parts_of = {file: Path(os.path.realpath(file.parent)).parts for file in files}
    names_by_depth = zip(*parts_of.values(), strict=False)  # as deep as the shallowest folder
    shared_depths = {depth for depth, names in enumerate(names_by_depth) if len(set(names)) == 1}

    def subfolder(file: Path) -> tuple[str, ...]:
        """Return the parts of the file's folder at the depths where the folders differ."""
        parts = enumerate(parts_of[file])
        return tuple(part for depth, part in parts if depth not in shared_depths)

    return subfolder


def _folded_stem(file: Path) -> str:
    """Return a file's name, case-folded, without an image format's suffix and without ".ome".

    A file of outlines also loses its own suffix, and any word for what it holds.

    >>> _folded_stem(Path("A.ome.tif_RoiSet.zip"))
    'a'
    """
    if suffix := outline_suffix(file):
        stem = folded(file.name[: -len(suffix)])
        file = Path(_without_word(stem, OUTLINE_WORDS) or stem)
    file = _named_after(file)
    suffix = suffix_of(file)
    has_image_suffix = suffix in IMAGE_SUFFIXES or suffix == ZARR
    stem = stem_of(file) if has_image_suffix else file.name
    return folded(stem).removesuffix(".ome")


def _named_after(file: Path) -> Path:
    """Return the path whose name a file goes by: its own, or that of the OME-Zarr that holds it.

    Labels lie in ``a.zarr/labels/NAME``, and bioformats2raw puts the image itself in ``a.zarr/0``.
    """
    if file.parent.name == "labels" and is_zarr(file) and is_zarr(file.parent.parent):
        file = file.parent.parent
    elif file.name == "labels" and is_zarr(file.parent):
        file = file.parent
    return file.parent if file.name == "0" and suffix_of(file.parent) == ZARR else file


def _key(file: Path) -> str:
    """Return a file's case-folded name without its suffix, or words for a role at either end.

    >>> _key(Path("img_Page1_GT.tif"))
    'page1'
    """
    key = _folded_stem(file)
    while True:
        shorter = _without_word(key, _ALL_ROLE_WORDS).removesuffix(".ome")
        if shorter == key:
            return key
        key = shorter


def _without_word(stem: str, words: tuple[str, ...]) -> str:
    """Remove one of `words` from the end of `stem`, or else from its start, with its separator.

    The word must be the whole stem, or be set off by a digit or by any of ``-_.`` and blanks.

    >>> [_without_word(stem, ("gt",)) for stem in ("a_gt", "gt7", "length")]
    ['a', '7', 'length']
    """
    any_word = "|".join(words)
    at_end = rf"(^|[-_. ]+|(?<=\d))({any_word})$"
    at_start = rf"^({any_word})([-_. ]+|(?=\d))"
    for pattern in (at_end, at_start):
        if match := re.search(pattern, stem):
            return stem[: match.start()] + stem[match.end() :]
    return stem
