"""Parsing TRIOSlib's image sets.

The header gives the number of examples (``.n``) and of files in each (``.f``), which is 2, or 3
with masks. After ``.d`` come a folder line for each of those roles, and then the examples' file
names, one a line.
"""

import itertools
import re
from pathlib import Path

from ...support.errors import InputError
from ..text_files import TagHeader, error_at_line, trimmed
from .locating import FileLocator, ListedName

_REQUIRED_FILES = 2  # of an example: the input and the ideal image
_ABSOLUTE_PATH = re.compile(r"[/\\]|[A-Za-z]:[/\\]")


def parse_image_set(
    lines: list[str], header: TagHeader, path: Path, locator: FileLocator
) -> list[list[ListedName]]:
    """Return, for each example of an image set, the names of its input, ideal image and any mask.

    The names have their folders in front, but need not exist. `path` is only for messages.
    """
    if "n" not in header.tags or header.tags.get("f") not in (2, 3):
        raise InputError(f"{path} is not an image set: it needs a .n line, and .f 2 or .f 3")
    example_count = header.tags["n"]
    files_per_example = header.tags["f"]
    entries = [
        ListedName(trimmed(lines[index]), index) for index in range(header.data_start, len(lines))
    ]

    folder_lines = [entry for entry in entries if entry.text][:files_per_example]
    if len(folder_lines) < files_per_example:
        raise InputError(
            f"{path} ends before its {files_per_example} folder lines; is it truncated?"
        )
    folders = [entry.text.strip('"') for entry in folder_lines]
    last_folder_line = folder_lines[-1].line_index
    name_lines = [entry for entry in entries if entry.line_index > last_folder_line]

    examples = _group_into_examples(name_lines, example_count, files_per_example, path)
    return [_with_folders(names, folders, path, locator) for names in examples]


def _group_into_examples(
    entries: list[ListedName], example_count: int, files_per_example: int, path: Path
) -> list[list[ListedName]]:
    """Group the lines of file names, among which may be blank ones, into `example_count` examples.

    Blank lines divide the examples if every group then has two to `files_per_example` names, which
    lets masks be left out. Otherwise they are ignored, and every example must have all its files.
    """
    runs = itertools.groupby(entries, key=lambda entry: entry.text == "")
    groups = [list(run) for is_blank, run in runs if not is_blank]
    if not all(_REQUIRED_FILES <= len(group) <= files_per_example for group in groups):
        names = [entry for entry in entries if entry.text]
        if len(names) != example_count * files_per_example:
            raise InputError(
                f"{path} declares {example_count} examples of {files_per_example} files, "
                f"but names {len(names)} files"
            )
        starts = range(0, len(names), files_per_example)
        groups = [names[start : start + files_per_example] for start in starts]
    if len(groups) != example_count:
        raise InputError(f"{path} declares {example_count} examples, but lists {len(groups)}")
    return groups


def _with_folders(
    entries: list[ListedName], folders: list[str], path: Path, locator: FileLocator
) -> list[ListedName]:
    """Return one example's names without quotes, each joined to the folder of its role.

    A mask whose name is ``""`` is left out. For another file that is an `InputError`.
    """
    names = []
    for position, entry in enumerate(entries):
        name = entry.text.strip('"')
        if name:
            full_name = _join_prefix(folders[position], name, locator)
            names.append(ListedName(full_name, entry.line_index))
        elif position < _REQUIRED_FILES:
            raise error_at_line(path, entry.line_index, "only a mask may be left out")
    return names


def _join_prefix(prefix: str, name: str, locator: FileLocator) -> str:
    """Join a folder line and a file's name, with or without a slash, whichever leads to a file.

    TRIOSlib joins the two as they are, so a prefix may end in the start of a file's name. An exact
    match wins over one that `locator` has to forgive. If neither is found, the prefix is a folder.
    """
    concatenated = prefix + name
    if not prefix or _ABSOLUTE_PATH.match(name):
        in_folder = name
    else:
        in_folder = prefix.rstrip("/\\") + "/" + name
    if locator.exists(concatenated):
        return concatenated
    if locator.exists(in_folder):
        return in_folder
    return concatenated if locator.can_find(concatenated) else in_folder
