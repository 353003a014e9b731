"""Putting new pictures in a PDF's pages, while keeping its bookmarks, links, labels and metadata.

The pages keep their coordinates, so whatever points at a place in one still does.
"""

from pathlib import Path
from typing import IO, Any

import numpy as np
import pikepdf

from ..page import Sheet
from .contents import annotations_of
from .page_fitting import DECIMALS, INSET, safe_side_length
from .pdf_matrices import matrix_from_numbers, matrix_to_numbers, scale_and_shift

_KEPT_CATALOG_KEYS = {
    "/Type",
    "/Pages",
    "/Outlines",
    "/Dests",
    "/Names",
    "/PageLabels",
    "/Metadata",
    "/Lang",
    "/PageMode",
    "/PageLayout",
    "/ViewerPreferences",
    "/URI",
}
_KEPT_TRAILER_KEYS = {"/Root", "/Info", "/ID", "/Size"}
_KEPT_PAGE_KEYS = {"/Type", "/Parent", "/Rotate", "/UserUnit"}

#: By a page's clockwise quarter turns, the matrix from the unit square as it is shown to the unit
#: square in the page's coordinates.
_UNDO_ROTATION = (
    (1, 0, 0, 1, 0, 0),
    (0, 1, -1, 0, 1, 0),
    (-1, 0, 0, -1, 1, 1),
    (0, -1, 1, 0, 0, 1),
)
#: The XMP namespaces in which a file claims to meet PDF/A and PDF/UA.
_CONFORMANCE_NAMESPACES = ("http://www.aiim.org/pdfa/ns/id/", "http://www.aiim.org/pdfua/ns/id/")


def graft(source: Path, pictures: IO[bytes], sheets: list[Sheet], file: IO[bytes]) -> None:
    """Write to `file` a copy of the PDF `source` in which each page shows only a new picture.

    `pictures` is a PDF with one image for each page, which are read as `file` is written. `sheets`
    has the box, the rotation and the unit of each page of `source`.
    """
    with pikepdf.open(source) as pdf, pikepdf.open(pictures) as pictures_pdf:
        for page, picture_page, sheet in zip(pdf.pages, pictures_pdf.pages, sheets, strict=True):
            (image,) = picture_page.Resources.XObject.values()
            _replace_page_contents(pdf, page.obj, pdf.copy_foreign(image), sheet)
        _keep_only(pdf.Root, _KEPT_CATALOG_KEYS)
        _keep_only(pdf.Root.get("/Names"), {"/Dests"})
        _keep_only(pdf.trailer, _KEPT_TRAILER_KEYS)
        _detach_bookmarks_from_structure(pdf.Root.get("/Outlines"))
        _drop_conformance_claims(pdf)
        has_user_unit = any(sheet.unit != 1 for sheet in sheets)
        pdf.save(
            file,
            min_version="1.6" if has_user_unit else "1.5",
            stream_decode_level=pikepdf.StreamDecodeLevel.none,
            compress_streams=False,
            fix_metadata_version=False,
            deterministic_id=True,
        )


def _replace_page_contents(pdf: Any, page: Any, image: Any, sheet: Sheet) -> None:
    """Make a page's dictionary draw only the upright `image`, over all of `sheet`.

    Links are kept. Other annotations are dropped, since they are in the picture.
    """
    links = [entry for entry in annotations_of(page) if entry.get("/Subtype") == "/Link"]
    _keep_only(page, _KEPT_PAGE_KEYS)
    if links:
        page.Annots = links

    # Each pair is (x, y) in the page's coordinates, before it is rotated.
    origin, far_corner = np.reshape(sheet.box, (2, 2)).round(DECIMALS)
    pixel_counts = [int(image.Width), int(image.Height)]
    if sheet.turns % 2:
        pixel_counts.reverse()
    page_size = np.array(
        [
            safe_side_length(float(end - start), pixels, is_offset=start != 0)
            for start, end, pixels in zip(origin, far_corner, pixel_counts, strict=True)
        ]
    )
    inset = INSET * page_size / pixel_counts
    placement = scale_and_shift(scale=page_size - 2 * inset, shift=origin + inset)
    matrix = matrix_from_numbers(_UNDO_ROTATION[sheet.turns]) @ placement

    page.MediaBox = [round(float(edge), DECIMALS) for edge in (*origin, *(origin + page_size))]
    page.Resources = pikepdf.Dictionary(XObject=pikepdf.Dictionary(Im0=image))
    matrix_text = " ".join(f"{number:.6f}" for number in matrix_to_numbers(matrix))
    page.Contents = pdf.make_stream(f"q {matrix_text} cm /Im0 Do Q".encode())


def _keep_only(dictionary: Any, keys: set[str]) -> None:
    """Delete all of a PDF dictionary's entries but `keys`. Any other object is left alone."""
    if isinstance(dictionary, pikepdf.Dictionary):
        for key in set(dictionary.keys()) - keys:
            del dictionary[key]


def _detach_bookmarks_from_structure(outlines: Any) -> None:
    """Delete each bookmark's pointer into the text's structure, in the whole tree `outlines`.

    Such a pointer would bring the old pages' contents along.
    """
    waiting = [outlines]
    visited = set()
    while waiting:
        bookmark = waiting.pop()
        if isinstance(bookmark, pikepdf.Dictionary) and bookmark.objgen not in visited:
            visited.add(bookmark.objgen)
            _keep_only(bookmark, set(bookmark.keys()) - {"/SE"})
            waiting.append(bookmark.get("/First"))  # its first child
            waiting.append(bookmark.get("/Next"))


def _drop_conformance_claims(pdf: Any) -> None:
    """Delete the metadata that claims PDF/A or PDF/UA, since the output is not made to those."""
    stream = pdf.Root.get("/Metadata")
    if not isinstance(stream, pikepdf.Stream) or b"www.aiim.org" not in stream.read_bytes():
        return
    metadata = pdf.open_metadata(set_pikepdf_as_editor=False, update_docinfo=False)
    # A key is written as "{namespace}name".
    claims = [key for key in metadata if key.lstrip("{").startswith(_CONFORMANCE_NAMESPACES)]
    if claims:
        with metadata:
            for key in claims:
                del metadata[key]
