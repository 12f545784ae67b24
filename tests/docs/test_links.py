from urllib.parse import unquote, urlsplit

from hack.files import CHECKOUT
from tests.docs.pages import DOCS, INDEX, PAGES, README, anchors, links


def _resolves(page, link):
    address = urlsplit(link)
    if address.scheme:
        return True
    target = page.parent / unquote(address.path) if address.path else page
    return target.exists() and (not address.fragment or unquote(address.fragment) in anchors(target))


def test_every_relative_link_and_anchor_resolves():
    found = [(page, link) for page in PAGES for link in links(page)]
    assert (README, "docs/start/install.md#postgres") in found
    assert [f"{page.relative_to(CHECKOUT)}: {link}" for page, link in found if not _resolves(page, link)] == []


def test_a_missing_file_or_heading_does_not_resolve():
    assert not _resolves(README, "docs/nothing.md")
    assert not _resolves(README, "docs/start/install.md#nothing")
    assert not _resolves(README, "#nothing")


def test_the_readme_leads_to_the_index_and_the_index_to_every_page():
    assert "docs/index.md" in links(README)
    assert {str(page.relative_to(DOCS)) for page in DOCS.rglob("*.md") if page != INDEX} - set(links(INDEX)) == set()
