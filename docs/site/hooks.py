"""The pages that MkDocs makes itself: the home page, the changelog and the reference."""

import re
from pathlib import Path

from mkdocs.structure.files import File

DOCS = Path(__file__).parents[1]


def topics():
    """For each row of reference.md: its title, its page, its module and its names."""
    text = (DOCS / "reference.md").read_text("utf-8")
    for module, table in re.findall(r"^## `(.*?)`\n(.*?)(?=^## |\Z)", text, re.S | re.M):
        for title, names in re.findall(r"^\| (.*?) \| (`.*`) \|$", table, re.M):
            page = f"reference/{re.sub('[^a-z]+', '-', title.lower())}.md"
            yield title, page, module, re.findall(r"`(\w+)`", names)


def on_config(config):
    config.nav[-1]["Reference"] += [{title: page} for title, page, _, _ in topics()]


def on_files(files, config):
    readme = (DOCS.parent / "README.md").read_text("utf-8")
    files.append(File.generated(config, "index.md", content=readme.replace("](docs/", "](")))
    changes = (DOCS.parent / "CHANGELOG.md").read_text("utf-8")
    files.append(File.generated(config, "CHANGELOG.md", content=changes.replace("](docs/", "](")))
    for title, page, module, names in topics():
        entries = [f"::: {module}.{name}" for name in names]
        content = "\n\n".join([f"# Reference: {title}", f"From `{module}`.", *entries])
        files.append(File.generated(config, page, content=content))


def on_page_markdown(markdown, page, **_):
    """Link each name in reference.md to its entry, and the README to the home page."""
    if page.file.src_uri == "reference.md":
        for title, target, module, names in topics():
            plain = ", ".join(f"`{name}`" for name in names)
            links = ", ".join(f"[`{name}`][{module}.{name}]" for name in names)
            markdown = markdown.replace(f"| {title} | {plain}", f"| [{title}]({target}) | {links}")
    return markdown.replace("](../README.md", "](index.md")
