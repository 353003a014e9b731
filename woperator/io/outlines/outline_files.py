"""Reading and writing files of outlines, whatever their format and their compression."""

import gzip
import io
import os
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path, PurePosixPath
from typing import IO, Any

from ...image.outlines import Canvas, Outline, OutlineWriter
from ...support.errors import InputError, warn
from ...support.plain import counted
from ..atomic import atomic_write
from ..images.failures import reading
from ..outline_names import GEOJSON_START, ZIP_COMMENT, outline_suffix
from ..paths import check_file, listed, status
from ..text_files import as_text
from .geojson import geojson_writer, parse_geojson
from .limits import MAX_BYTES, MAX_OUTLINES, Allowance, OutlineError, check_amount, tidy_name

_Readable = IO[bytes] | gzip.GzipFile

_ZIP_ENTRY = b"PK\x01\x02"  # starts each entry of an archive's directory
_CACHED_FILES = 2  # an ideal image and its mask, which training reads several times


def is_outline_file(image: Any) -> bool:
    """Tell whether an ideal image, a mask or regions are given as the path of outlines."""
    return isinstance(image, str | os.PathLike) and bool(outline_suffix(Path(image)))


def read_outlines(path: Path) -> list[Outline]:
    """Read a file of outlines. Raise `InputError` if it is malformed, or over the limits."""
    with reading(check_file(path)):
        file_status = path.stat()
        version = file_status.st_ino, file_status.st_size, file_status.st_ctime_ns
        try:
            outlines, passed_over = _parse_file(path.absolute(), version)
        except OutlineError as error:
            raise InputError(f"cannot read {path}: {error}") from None
    if passed_over:
        rois = counted(passed_over, "ROI")
        warn(f"passed over {rois} of {path}: text, arrows or pictures", topic="decorations")
    return outlines


@contextmanager
def outline_writer(*, geojson: Path | None, rois: Path | None) -> Iterator[OutlineWriter]:
    """Provide a function that writes areas to either file or to both, whole or not at all."""
    with ExitStack() as files:
        writers = []
        if geojson is not None:
            file = files.enter_context(atomic_write(geojson))
            writers.append(files.enter_context(geojson_writer(file)))
        if rois is not None:
            from .imagej_rois import roi_set_writer

            file = files.enter_context(atomic_write(rois))
            writers.append(files.enter_context(roi_set_writer(file)))

        def write(outline: Outline, canvas: Canvas) -> None:
            for writer in writers:
                writer(outline, canvas)

        yield write


def check_outlines_replaceable(targets: Iterable[Path]) -> None:
    """Refuse to write outlines over files that we did not write, or that were saved again since."""
    others = [path for path in targets if not _is_replaceable(path)]
    if others:
        raise InputError(
            f"cannot write {listed(others, most=3)}: that would replace what woperator did not "
            "write, or what was saved again since; choose another folder, or move that away"
        )


def _is_replaceable(path: Path) -> bool:
    """Tell whether a file is missing, is empty, or has our mark."""
    file_status = status(path)
    if file_status is None or not file_status.st_size:
        return True
    with suppress(OSError), path.open("rb") as file:
        if file.read(len(GEOJSON_START)) == GEOJSON_START:
            return True
        file.seek(-len(ZIP_COMMENT), os.SEEK_END)
        return file.read() == ZIP_COMMENT
    return False


@lru_cache(maxsize=_CACHED_FILES)
def _parse_file(path: Path, version: object) -> tuple[list[Outline], int]:
    """Return the outlines of one `version` of a file, and how many of its ROIs have none."""
    suffix = outline_suffix(path)
    if not path.stat().st_size:
        raise OutlineError("the file is empty")
    if suffix == ".zip":
        return _parse_zip(path)
    if suffix == ".roi":
        from .imagej_rois import MAX_ROI_BYTES, parse_roi

        with path.open("rb") as file:
            outlines = parse_roi(_read_up_to(file, MAX_ROI_BYTES), "", Allowance())
        return [_without_class(outline, path.stem) for outline in outlines], int(not outlines)
    check_amount(path.stat().st_size, MAX_BYTES, "bytes")
    with gzip.open(path) if suffix.endswith(".gz") else path.open("rb") as file:
        return _parse_text(file, path), 0


def _parse_zip(path: Path) -> tuple[list[Outline], int]:
    """Parse a ZIP file of ROIs, or one that holds a single GeoJSON file."""
    from .imagej_rois import MAX_ROI_BYTES, parse_roi

    check_amount(path.stat().st_size, MAX_BYTES, "bytes")
    data = path.read_bytes()
    check_amount(data.count(_ZIP_ENTRY), MAX_OUTLINES, "outlines")  # sooner than zipfile can tell
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        # macOS adds a hidden twin of each file.
        entries = [
            entry
            for entry in archive.infolist()
            if not entry.is_dir() and not PurePosixPath(entry.filename).name.startswith(".")
        ]
        rois = [entry for entry in entries if entry.filename.lower().endswith(".roi")]
        texts = [entry for entry in entries if entry.filename.lower().endswith("json")]
        if entries and not rois and len(texts) != 1:
            raise OutlineError("it holds neither ImageJ's .roi files nor one .geojson file")
        check_amount(sum(entry.file_size for entry in rois or texts), MAX_BYTES, "bytes unpacked")
        if entries and not rois:
            with _open_entry(archive, texts[0]) as file:
                return _parse_text(file, path), 0

        allowance = Allowance()
        of_rois = []
        for entry in rois:
            try:
                with _open_entry(archive, entry) as file:
                    roi = _read_up_to(file, MAX_ROI_BYTES)
                of_rois.append(parse_roi(roi, PurePosixPath(entry.filename).stem, allowance))
            except OutlineError as error:
                raise OutlineError(f"at {tidy_name(entry.filename)!r}, {error}") from None
    return [outline for outlines in of_rois for outline in outlines], of_rois.count([])


def _parse_text(file: _Readable, path: Path) -> list[Outline]:
    """Parse an open file of GeoJSON, in any encoding."""
    text, _ = as_text(_read_up_to(file, MAX_BYTES), path)
    return parse_geojson(text)


def _without_class(outline: Outline, file_stem: str) -> Outline:
    """Drop a class that is only the name of its file, which ImageJ gives a ROI as it saves it."""
    is_file_name = outline.name == file_stem and file_stem.startswith(outline.class_name)
    return outline._replace(class_name="") if is_file_name else outline


def _open_entry(archive: zipfile.ZipFile, entry: zipfile.ZipInfo) -> IO[bytes]:
    """Open a file of an archive, unless its compression is one that cannot be stopped midway."""
    if entry.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED):
        raise OutlineError("it is compressed in a way that ImageJ and QuPath do not use")
    return archive.open(entry)


def _read_up_to(file: _Readable, limit: int) -> bytes:
    """Read a file, and refuse it as soon as it has more than `limit` bytes."""
    data = file.read(limit + 1)
    check_amount(len(data), limit, "bytes")
    return data
