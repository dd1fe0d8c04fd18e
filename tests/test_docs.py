"""The README's and the manual's code, and every example, must run."""

import doctest
import re
import runpy
import subprocess
import sys
from pathlib import Path

import pytest

import cee_control as cee

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]
EXAMPLES = sorted(ROOT.glob("examples/*.py"))


def code(page):
    return re.findall(r"```pycon\n(.*?)```", page.read_text(), re.DOTALL)


WITH_CODE = [
    pytest.param(page, id=page.name, marks=[] if page.stem == "README" else [pytest.mark.slow])
    for page in PAGES
    if code(page)
]


@pytest.mark.parametrize("page", WITH_CODE)
def test_a_pages_code_prints_what_it_shows(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    test = doctest.DocTestParser().get_doctest("\n".join(code(page)), {}, page.name, str(page), 0)
    result = doctest.DocTestRunner(optionflags=doctest.ELLIPSIS).run(test)
    assert result.attempted and not result.failed


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere_and_no_code_goes_unrun(page):
    assert "```python" not in page.read_text()
    prose = re.sub(r"```.*?```", "", page.read_text(), flags=re.DOTALL)
    for target in re.findall(r"\]\(([^)#]+)", prose):
        assert (page.parent / target).exists(), target


def test_the_api_page_and_the_reference_list_every_public_name():
    text = (ROOT / "docs/api.md").read_text()
    assert [name for name in cee.__all__ if f"`{name}" not in text] == []
    listed = re.findall(r"^   (\w+)$", (ROOT / "docs/reference.rst").read_text(), re.MULTILINE)
    assert sorted(listed) == sorted(cee.__all__)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:connect")
@pytest.mark.parametrize("script", EXAMPLES, ids=lambda path: path.stem)
def test_examples(script, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    if "import dkpy" in script.read_text():
        pytest.importorskip("dkpy")
    if "ProcessPool" in script.read_text():  # its workers must be able to import it
        printed = subprocess.check_output([sys.executable, script], text=True)
    else:
        runpy.run_path(str(script), run_name="__main__")
        printed = capsys.readouterr().out
    assert printed and "nan" not in printed and "missed" not in printed
    assert len(list(tmp_path.glob("*.png"))) == script.read_text().count("savefig")
