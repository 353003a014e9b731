"""New pictures in the pages of a PDF, which keeps its bookmarks, links, labels and information.

The pages keep their coordinates, so whatever points at a place in one still does.
"""

from pathlib import Path
from typing import IO, Any

import numpy as np
import pikepdf

from ..page import Sheet
from .contents import annotations_of, matrix_of
from .page_fitting import INSET, side

_OF_THE_DOCUMENT = {
    *("/Type", "/Pages", "/Outlines", "/Dests", "/Names", "/PageLabels", "/Metadata", "/Lang"),
    *("/PageMode", "/PageLayout", "/ViewerPreferences", "/URI"),
}
_OF_A_PAGE = {"/Type", "/Parent", "/Rotate", "/UserUnit"}
#: From the unit square as it is shown to that of a page, for each quarter turn.
_UNTURNED = (1, 0, 0, 1, 0, 0), (0, 1, -1, 0, 1, 0), (-1, 0, 0, -1, 1, 1), (0, -1, 1, 0, 0, 1)
#: The output is not made to the standards that its input claims to meet.
_CLAIMS = ("http://www.aiim.org/pdfa/ns/id/", "http://www.aiim.org/pdfua/ns/id/")


def graft(source: Path, pictures: IO[bytes], sheets: list[Sheet], file: IO[bytes]) -> None:
    """`pictures` is a PDF of one image for each page. They are read as the file is written."""
    with pikepdf.open(source) as pdf, pikepdf.open(pictures) as new:
        for page, other, sheet in zip(pdf.pages, new.pages, sheets, strict=True):
            (image,) = other.Resources.XObject.values()
            _refill(pdf, page.obj, pdf.copy_foreign(image), sheet)
        _keep(pdf.Root, _OF_THE_DOCUMENT)
        _keep(pdf.Root.get("/Names"), {"/Dests"})
        _keep(pdf.trailer, {"/Root", "/Info", "/ID", "/Size"})
        _detach_bookmarks(pdf.Root.get("/Outlines"))
        _drop_claims(pdf)
        pdf.save(
            file,
            min_version="1.6" if any(sheet.unit != 1 for sheet in sheets) else "1.5",
            stream_decode_level=pikepdf.StreamDecodeLevel.none,
            compress_streams=False,
            fix_metadata_version=False,
            deterministic_id=True,
        )


def _refill(pdf: Any, page: Any, image: Any, sheet: Sheet) -> None:
    """All but the links is in the picture."""
    links = [entry for entry in annotations_of(page) if entry.get("/Subtype") == "/Link"]
    _keep(page, _OF_A_PAGE)
    if links:
        page.Annots = links
    start, end = np.reshape(sheet.box, (2, 2)).round(4)
    grid = np.array([int(image.Width), int(image.Height)])[:: -1 if sheet.turns % 2 else 1]
    sides = zip(end - start, grid.tolist(), start != 0, strict=True)
    size = np.array([side(float(length), count, is_moved=moved) for length, count, moved in sides])
    inset = INSET * size / grid
    width, height = size - 2 * inset
    matrix = matrix_of(_UNTURNED[sheet.turns]) @ matrix_of((width, 0, 0, height, *(start + inset)))
    page.MediaBox = [round(float(number), 4) for number in (*start, *(start + size))]
    page.Resources = pikepdf.Dictionary(XObject=pikepdf.Dictionary(Im0=image))
    numbers = " ".join(f"{number:.6f}" for number in matrix[:, :2].ravel())
    page.Contents = pdf.make_stream(f"q {numbers} cm /Im0 Do Q".encode())


def _keep(entries: Any, keys: set[str]) -> None:
    if isinstance(entries, pikepdf.Dictionary):
        for key in set(entries.keys()) - keys:
            del entries[key]


def _detach_bookmarks(first: Any) -> None:
    """One that points into the text's structure would bring the old pages' contents along."""
    waiting, seen = [first], set()
    while waiting:
        item = waiting.pop()
        if isinstance(item, pikepdf.Dictionary) and item.objgen not in seen:
            seen.add(item.objgen)
            _keep(item, set(item.keys()) - {"/SE"})
            waiting += item.get("/First"), item.get("/Next")


def _drop_claims(pdf: Any) -> None:
    stream = pdf.Root.get("/Metadata")
    if not (isinstance(stream, pikepdf.Stream) and b"www.aiim.org" in stream.read_bytes()):
        return
    metadata = pdf.open_metadata(set_pikepdf_as_editor=False, update_docinfo=False)
    if claims := [key for key in metadata if key.lstrip("{").startswith(_CLAIMS)]:
        with metadata:
            for key in claims:
                del metadata[key]
