"""Reads the project's Markdown as GitHub does."""

import re
from collections import Counter
from functools import cache

from markdown_it import MarkdownIt

from hack.files import CHECKOUT

DOCS = CHECKOUT / "docs"
INDEX = DOCS / "index.md"
README = CHECKOUT / "README.md"
PAGES = sorted(
    [
        *CHECKOUT.glob("*.md"),
        *(page for folder in ("charts", "docs", "examples", "tests") for page in (CHECKOUT / folder).rglob("*.md")),
    ]
)


@cache
def blocks(page):
    return MarkdownIt().enable("table").parse(page.read_text())


def _inline(page):
    return [child for block in blocks(page) for child in block.children or ()]


def links(page):
    return [
        each.attrs.get("href") or each.attrs["src"] for each in _inline(page) if each.type in ("link_open", "image")
    ]


def code_words(page):
    """The words in `code spans`, so that neither prose nor an example counts as describing a field."""
    return {word for each in _inline(page) if each.type == "code_inline" for word in re.findall(r"\w+", each.content)}


def anchors(page):
    seen, found = Counter(), set()
    for opening, heading in zip(blocks(page), blocks(page)[1:], strict=False):
        if opening.type == "heading_open":
            text = "".join(child.content for child in heading.children)
            slug = re.sub(r"[^\w\- ]", "", text.lower()).replace(" ", "-")
            found.add(f"{slug}-{seen[slug]}" if seen[slug] else slug)
            seen[slug] += 1
    return found
