"""What the HTML reports share: a document that needs no other file and no network."""

from collections.abc import Iterable, Iterator
from importlib.resources import files

from .figures import escaped


def document(
    title: str, subtitle: str, body: Iterable[str], *, footer: str, script: str
) -> Iterator[str]:
    """Yield an HTML document, piece by piece. `script` is the name of a file in this package.

    The `title` is text; the `subtitle`, the `body` and the `footer` are markup.
    """
    yield f"""<!doctype html>
<html lang="en">
<head>
<meta charset="utf-8">
<meta name="viewport" content="width=device-width, initial-scale=1">
<title>{escaped(title)} – woperator</title>
<link rel="icon" href="data:,">
<style>{_read_resource("page.css")}</style>
</head>
<body>
<header><h1>{escaped(title)}</h1><p>{subtitle}</p></header>
<main>"""
    yield from body
    yield f"""</main>
<footer>{footer}</footer>
<script>{_read_resource(script)}</script>
</body>
</html>
"""


def section(title: str, body: str) -> str:
    """Put the markup in `body` in an HTML section, under a heading."""
    return f"\n<section><h2>{title}</h2>{body}</section>"


def totals_html(totals: dict[str, str]) -> str:
    """Return an HTML description list of a few large figures, which are given by their labels."""
    items = (f"<div><dt>{label}</dt><dd>{value}</dd></div>" for label, value in totals.items())
    return f'<dl class="totals">{"".join(items)}</dl>'


def _read_resource(name: str) -> str:
    """Return the text of a file that lies in this package's folder."""
    return files(__package__).joinpath(name).read_text("utf-8")
