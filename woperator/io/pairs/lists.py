"""Reading a list of pairs, which is a CSV file or a TRIOSlib image set."""

from ...support.errors import InputError
from ..paths import PathLike, check_file
from ..text_files import read_lines, read_tags
from .csv_lists import parse_csv_list
from .image_sets import parse_image_set
from .locating import FileLocator
from .pairing import PairPaths

_MAX_BYTES = 1 << 26


def read_list(path: PathLike) -> list[PairPaths]:
    """Return each input that a list names, with its ideal image and its mask. All of them exist."""
    path = check_file(path)
    lines = read_lines(path, max_bytes=_MAX_BYTES)
    locator = FileLocator(path)
    header = read_tags(lines, path)
    if header is not None:
        examples = parse_image_set(lines, header, path, locator)
    elif path.suffix.lower() == ".set":
        raise InputError(f"{path} is not a TRIOSlib image set: it has no .n, .f and .d lines")
    else:
        examples = parse_csv_list(lines, path, locator)
    if not examples:
        raise InputError(f"{path} lists no pairs; each row should be: input,ideal[,mask]")

    pairs = []
    for names in examples:
        files = [locator.find(name.text, name.line_index) for name in names]
        pairs.append(PairPaths(*files))
    return pairs
