"""MkDocs hooks that make pages of the files outside docs/, and point links to them."""

import posixpath
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files
from mkdocs.structure.pages import Page

ROOT = Path(__file__).resolve().parents[1]
#: Each file's path in the repository, by the name of its page.
SOURCES = {"index.md": "README.md", "credits.md": "data/README.md", "licence.md": "LICENSE"}
PAGES = {source: page for page, source in SOURCES.items()}


def on_files(files: Files, config: MkDocsConfig) -> None:
    for page, source in SOURCES.items():
        files.append(File.generated(config, page, abs_src_path=str(ROOT / source)))


def on_page_markdown(markdown: str, page: Page, **_: object) -> str:
    name = page.file.src_uri
    folder = posixpath.dirname(SOURCES.get(name, f"docs/{name}"))

    def within_site(link: re.Match[str]) -> str:
        target = posixpath.normpath(posixpath.join(folder, link[0]))
        return PAGES.get(target) or posixpath.relpath(target, "docs")

    return re.sub(r"(?<=\]\()[^)#:]+(?=[)#])", within_site, markdown)
