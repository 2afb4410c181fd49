"""`make manual` checks the links between the manual's pages. These are those that it cannot see."""

import re
from pathlib import Path

CHECKOUT = Path(__file__).parent.parent


def anchors(page):
    headings = re.findall(r"^#+ (.*)", page.read_text(), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def test_the_links_of_the_readme_lead_somewhere():
    links = re.findall(r"\]\((?!https:)([^)#]+)#?([^)]*)\)", (CHECKOUT / "README.md").read_text())
    assert links
    for path, anchor in links:
        assert (CHECKOUT / path).exists(), path
        assert not anchor or anchor in anchors(CHECKOUT / path), f"{path}#{anchor}"


def test_the_pages_that_the_source_names_exist():
    sources = [*CHECKOUT.glob("bbgky_mpi/**/*.py"), *CHECKOUT.glob("bbgky_mpi/presets/*.toml")]
    sources += CHECKOUT.glob("csrc/**/*.[ch]")
    named = {page for path in sources for page in re.findall(r"docs/[\w-]+\.md", path.read_text())}
    assert named and not [page for page in named if not (CHECKOUT / page).exists()]
