"""The report on a batch: each image with its outlines, the least confident first."""

from collections.abc import Callable, Iterator, Sequence
from statistics import median
from typing import NamedTuple
from urllib.parse import quote

from ..support.plain import counted
from ..support.version import __version__
from .figures import data_url, escaped
from .html_frame import document, section, totals_html

#: The sides, in pixels, of the two pictures that are made of each image.
LARGE_SIDE = 1000
SMALL_SIDE = 200

# The page stays under some tens of megabytes: first come large pictures, then small, then none.
_BYTES_FOR_LARGE = 12 << 20
_BYTES_FOR_ALL = 40 << 20
_CAUTION = (
    "Confidence is the Dice score that the output would have if the model's own probabilities were "
    "true. It ranks the images of a batch, but cannot see a mistake that the model is sure of. So "
    "look at some confident images too."
)


class BatchEntry(NamedTuple):
    """One page or volume of a batch."""

    name: str
    confidence: float
    objects: int | None  # how many were measured, if any were to be
    overlay: str | None  # the path of its overlay, from the report's folder
    #: Returns a JPEG of it, large or else small; or None if that has been lost.
    picture: Callable[[bool], bytes | None]


def batch_html(
    model_name: str, entries: Sequence[BatchEntry], failures: Sequence[str]
) -> Iterator[str]:
    """Yield the report as an HTML document, piece by piece. `failures` are the errors of files."""
    subtitle = f"{counted(len(entries), 'image')}, the least confident first"
    footer = f"Written by woperator {__version__}."
    body = _body(sorted(entries, key=lambda entry: entry.confidence), failures)
    return document(model_name, subtitle, body, footer=footer, script="batch_page.js")


def _body(entries: Sequence[BatchEntry], failures: Sequence[str]) -> Iterator[str]:
    """Yield the HTML of the totals, the failures and a card for each of the ranked `entries`."""
    yield totals_html(_totals(entries, failed=len(failures)))
    if failures:
        items = "".join(f"<li>{escaped(failure)}</li>" for failure in failures)
        yield section(
            "Files that failed", f'<div class="scroll"><ul id="failed">{items}</ul></div>'
        )
    yield f"""
<section><p>{_CAUTION}</p>
<div class="toolbar" id="paging" hidden>
<input type="search" id="filter" placeholder="Filter by name" aria-label="Filter by name">
<button id="previous">Previous</button><button id="next">Next</button><output id="shown"></output>
</div>
<div id="cards">"""
    used_bytes = 0
    for entry in entries:
        picture = None
        if used_bytes < _BYTES_FOR_ALL:
            picture = entry.picture(used_bytes < _BYTES_FOR_LARGE)
        used_bytes += len(picture or b"")
        yield _card(entry, picture)
    yield "</div></section>"


def _totals(entries: Sequence[BatchEntry], *, failed: int) -> dict[str, str]:
    """Format the figures at the top of the page, by their labels."""
    totals = {"Images": f"{len(entries):,}"}
    if entries:
        totals["Lowest confidence"] = f"{entries[0].confidence:.3f}"
        totals["Median confidence"] = f"{median(entry.confidence for entry in entries):.3f}"
    counts = [entry.objects for entry in entries if entry.objects is not None]
    if counts:
        totals["Objects"] = f"{sum(counts):,}"
    if failed:
        totals["Files that failed"] = f"{failed:,}"
    return totals


def _card(entry: BatchEntry, picture: bytes | None) -> str:
    """Return the HTML figure of one entry, with its JPEG `picture` if there is one."""
    name = escaped(entry.name)
    remarks = [f"<b>{entry.confidence:.3f}</b>", name]
    if entry.objects is not None:
        remarks.append(counted(entry.objects, "object"))
    source = None if picture is None else data_url(picture, "jpeg")
    if entry.overlay is not None:
        link = "./" + quote(entry.overlay, errors="surrogateescape")
        remarks.append(f'<a href="{link}">full size</a>')
        source = source or link
    image = "" if source is None else f'<img loading="lazy" alt="Outlines" src="{source}">'
    caption = f"<figcaption>{' · '.join(remarks)}</figcaption>"
    return f'<figure data-name="{name}">{image}{caption}</figure>\n'
