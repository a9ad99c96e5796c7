"""The examples in the README and docs/ run, and the public interface is documented and kept."""

import inspect
import re
import typing
from pathlib import Path

import pytest

import tdsfast as tds
import tdsfast.matlab
from scripts.draw_pictures import IMAGES, PAGES, SCRIPTS, examples, pictures, run_examples

ROOT = Path(__file__).parents[1]
MODULES = [tds, tds.plot, tdsfast.matlab]
PUBLIC = {
    f"{module.__name__}.{name}": getattr(module, name)
    for module in MODULES
    for name in module.__all__
}
FUNCTIONS = {name: item for name, item in PUBLIC.items() if inspect.isfunction(item)}


@pytest.mark.parametrize("page", [page for page in PAGES if examples(page)], ids=lambda p: p.name)
def test_examples_run_without_warnings(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = run_examples(page)
    assert any(getattr(item, "__name__", "").startswith("tdsfast") for item in names.values())
    assert pictures(page) - SCRIPTS.keys() <= {path.name for path in tmp_path.iterdir()}


def test_every_picture_is_shown():
    assert {path.name for path in IMAGES.iterdir()} == set().union(*map(pictures, PAGES))


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / target if target else page
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h).lower().replace(" ", "-") for h in headings]


def test_the_readme_lists_every_page():
    readme = PAGES[0].read_text("utf-8")
    assert [page.name for page in PAGES[1:] if f"docs/{page.name}" not in readme] == []


def test_the_reference_lists_every_public_name_once():
    text = (ROOT / "docs" / "reference.md").read_text("utf-8")
    listed = [
        f"{module}.{name}"
        for module, part in re.findall(r"^## `(.*?)`\n(.*?)(?=^## |\Z)", text, re.S | re.M)
        for row in re.findall(r"^\|.*", part, re.M)
        for name in re.findall(r"`(\w+)`", row)
    ]
    assert sorted(listed) == sorted(PUBLIC.keys() - {"tdsfast.plot"})


def test_ci_calls_the_readmes_test_command():
    (command,) = re.findall(r"^.*bin/pytest$", PAGES[0].read_text("utf-8"), re.M)
    assert command in (ROOT / ".ci" / "run").read_text()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_docstring_has_every_argument_and_an_example(name):
    text = inspect.getdoc(FUNCTIONS[name])
    assert "Examples\n--------\n" in text and ">>>" in text
    documented = " ".join(re.findall(r"^(\S.*?)(?: : .*)?$", text.partition("Parameters")[2], re.M))
    for argument in inspect.signature(FUNCTIONS[name]).parameters:
        assert re.search(rf"\b{argument}\b", documented), argument


def describe(name):
    """As ``help`` shows it."""
    return f"{name}{inspect.signature(FUNCTIONS[name])}" if name in FUNCTIONS else name


def test_help_hides_the_types_that_checkers_read():
    assert "numpy" not in str(inspect.signature(tds.Margins))
    assert typing.get_type_hints(tds.system)["return"] is tds.System


def test_the_public_interface_is_the_promised_one():
    """A line of public_interface.txt may gain an optional argument, but never change or go."""
    promised = Path(__file__).with_name("public_interface.txt").read_text().splitlines()
    assert [describe(name) for name in sorted(PUBLIC)] == promised
