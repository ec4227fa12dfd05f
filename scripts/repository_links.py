"""A MkDocs hook, so that a link to a file outside docs/ works in the site as in the repository.

Each such file or folder gets a page under repository/, and the link is pointed at that page.
"""

import os
import re
from pathlib import Path

from mkdocs.config.defaults import MkDocsConfig
from mkdocs.structure.files import File, Files

ROOT = Path(__file__).resolve().parents[1]
DOCS = ROOT / "docs"
GENERATED = DOCS / "repository"
# The path of a relative Markdown link, without its anchor.
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")


def on_files(files: Files, config: MkDocsConfig) -> Files:
    """Point every page's links into the site, and add the pages that they then need."""

    def relinked(text: str, source: Path, page: Path) -> str:
        return LINK.sub(lambda link: site_link(link[0], source, page), text)

    def site_link(link: str, source: Path, page: Path) -> str:
        target = Path(os.path.normpath(source.parent / link))
        if not target.exists():
            return link  # MkDocs reports it.
        if not target.is_relative_to(DOCS):
            target = add_page(target)
        return Path(os.path.relpath(target, page.parent)).as_posix()

    def add_page(source: Path) -> Path:
        page = GENERATED / f"{source.relative_to(ROOT)}.md"
        uri = page.relative_to(DOCS).as_posix()
        if uri not in files.src_uris:
            file = File.generated(config, uri, content="")
            files.append(file)  # First, since its own links may lead back to it.
            text = as_markdown(source)
            has_links = source.is_dir() or source.suffix == ".md"
            file.content_string = relinked(text, source, page) if has_links else text
        return page

    for file in files.documentation_pages():
        page = DOCS / file.src_uri
        file.content_string = relinked(file.content_string, page, page)
    return files


def as_markdown(source: Path) -> str:
    """A folder as a list of links, a Markdown file as it is, and any other file as code."""
    title = f"# {source.relative_to(ROOT).as_posix()}\n\n"
    if source.is_dir():
        names = sorted(entry.name for entry in source.iterdir() if entry.is_file())
        return title + "".join(f"- [`{name}`]({source.name}/{name})\n" for name in names)
    text = source.read_text(encoding="utf-8")
    if source.suffix == ".md":
        return text
    return f"{title}````{source.suffix.removeprefix('.')}\n{text}\n````\n"
