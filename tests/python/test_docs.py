"""The manual's Python samples run, and its links lead somewhere."""

import re
from pathlib import Path

import pytest

from processes import run_python

ROOT = Path(__file__).resolve().parents[2]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def samples(page):
    return re.findall(r"^```python\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if samples(p)], ids=lambda page: page.name)
def test_the_samples_of_a_page_run_in_order(page, tmp_path):
    script = f"import os; os.chdir({str(tmp_path)!r})\n" + "\n".join(samples(page))
    run_python(script)


def test_the_cpp_sample_is_part_of_an_example_that_is_built():
    examples = "".join(path.read_text() for path in (ROOT / "examples").glob("*.cpp"))
    blocks = [
        block
        for page in PAGES
        for block in re.findall(r"^```cpp\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)
    ]
    assert blocks
    for line in "".join(blocks).splitlines():
        assert line.strip() in examples


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!https:)([^)#]*)#?([^)]*)\)", page.read_text()):
        path = page.parent / target if target else page
        assert path.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text(), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
