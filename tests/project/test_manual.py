import re
import runpy

import pytest

from tests.harness import ROOT

README = ROOT / "README.md"
PAGES = sorted((ROOT / "docs").rglob("*.md"))
CODE_FOLDERS = ("service", "simulator", "benchmarks", "tests", "deploy", "monitoring", "examples")


def prose_of(page):
    return re.sub(r"^```.*?^```", "", page.read_text(), flags=re.M | re.S)


def anchors_of(page):
    headings = re.findall(r"^#+ (.*)", prose_of(page), re.M)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


def links_of(page):
    for file, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)", prose_of(page)):
        yield (page.parent / file).resolve() if file else page, anchor


@pytest.mark.parametrize("page", [README, *PAGES], ids=lambda page: str(page.relative_to(ROOT)))
def test_every_link_leads_somewhere(page):
    broken = [
        f"{target.name}#{anchor}"
        for target, anchor in links_of(page)
        if not target.exists() or (anchor and anchor not in anchors_of(target))
    ]
    assert not broken


def test_the_readme_lists_every_page():
    assert set(PAGES) <= {target for target, _ in links_of(README)}


def test_every_picture_is_shown():
    shown = {target for page in (README, *PAGES) for target, _ in links_of(page)}
    assert set((ROOT / "docs" / "images").iterdir()) <= shown


def test_the_pages_that_the_code_names_exist():
    named = {
        path.decode()
        for folder in CODE_FOLDERS
        for file in (ROOT / folder).rglob("*.*")
        if file.is_file() and file.suffix != ".pyc" and "fixtures" not in file.parts
        for path in re.findall(rb"\bdocs/[\w/-]+\.md", file.read_bytes())
    }
    assert named
    assert [path for path in named if not (ROOT / path).exists()] == []


def test_the_generated_parts_of_the_reference_are_up_to_date():
    up_to_date = runpy.run_path(str(ROOT / "docs" / "generate.py"))["up_to_date"]
    stale = [page.name for page in PAGES if page.read_text() != up_to_date(page)]
    assert not stale, "Run `make docs`."
