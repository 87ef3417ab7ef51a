"""The examples in the manual and in the docstrings run, and the manual's links lead somewhere."""

import doctest
import re
import shlex
from pathlib import Path

import pytest

from glmimaging import cli
from tests.support.public import public_objects

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
BLOCK = re.compile(r"^```(python|sh)\n(.*?)^```", re.M | re.S)
EXAMPLES = {page: blocks for page in PAGES if (blocks := BLOCK.findall(page.read_text("utf-8")))}
DOCSTRINGS = {
    name: value.__doc__ for name, value in public_objects() if ">>>" in (value.__doc__ or "")
}


@pytest.mark.filterwarnings("error::glmimaging.ConvergenceWarning")
@pytest.mark.filterwarnings("error::glmimaging.UnitsWarning")
@pytest.mark.parametrize("page", EXAMPLES, ids=lambda page: page.name)
def test_page_runs(page, tmp_path, monkeypatch):
    """A guide makes the files for its commands, which must pass. Elsewhere they must parse."""
    monkeypatch.chdir(tmp_path)
    names = {}
    for language, block in EXAMPLES[page]:
        if language == "python":
            exec(compile(block.replace("side = 128", "side = 32"), page.name, "exec"), names)
            continue
        for line in re.findall(r"^glmimaging (.*)", block.replace("\\\n", ""), re.M):
            words = shlex.split(line, comments=True)
            if page.parent.name == "guides":
                assert cli.main([*words, "--strict", "--report", "html"]) == 0
            else:
                for name in re.findall(r" (\w+\.[a-z]+)\b", line):
                    Path(name).touch()
                cli.build_parser().parse_args(words)


@pytest.mark.parametrize("name", DOCSTRINGS)
def test_docstring_example(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    example = doctest.DocTestParser().get_doctest(DOCSTRINGS[name], {}, name, None, None)
    assert doctest.DocTestRunner().run(example).failed == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(
        r"\]\((?!http)([^)#\s]*)#?([^)\s]*)\)", page.read_text("utf-8")
    ):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]
