"""Turn the numpy docstrings into Markdown for the reference.

Griffe's own parser repeats an entry such as ``kp, ki, kd`` for each name, and calls the first of
a set of choices the default even where it is not.
"""

import re

import griffe

ENTRIES = {"Parameters", "Attributes", "Returns", "Raises", "Warns"}


def literal_blocks(text):
    """Markdown needs no ``::`` before an indented block."""
    return re.sub(r"::$", ":", re.sub(r"^::\n\n", "", text, flags=re.M), flags=re.M)


def definition(entry):
    """One ``names : type`` with the indented text below it."""
    head, *lines = entry.splitlines()
    names, _, kind = head.partition(" : ")
    term = f"`{names}`" + (f" <small>`{kind}`</small>" if kind else "")
    return "\n".join([term, f":   {lines[0].strip()}", *lines[1:]]) if lines else term


def section(title, text):
    if title in ENTRIES:
        text = "\n\n".join(map(definition, re.split(r"\n(?=\S)", text)))
    elif title == "Examples":
        text = re.sub(
            r"^>>>.*(?:\n.+)*", lambda code: f"```pycon\n{code[0]}\n```", text, flags=re.M
        )
    return f"**{title}**\n\n{text}"


def linked(text):
    """Link the names that cannot be plain words. One that has no entry stays as it is."""
    return re.sub(
        r"(?<!`)`([A-Z][a-z]\w+|[a-z]+_\w+)`(?!`)",
        lambda name: (
            f'<autoref identifier="tdsfast{".matlab" * name[1].startswith("tds_")}.{name[1]}" '
            f"optional>{name[0]}</autoref>"
        ),
        text,
    )


class Markdown(griffe.Extension):
    def on_package(self, *, pkg, **_):
        for item in pkg.members.values():
            if item.is_alias:
                continue
            if item.is_module:
                self.on_package(pkg=item)
            elif item.docstring:
                summary, *parts = re.split(r"^(\w.*)\n-{3,}\n", item.docstring.value, flags=re.M)
                sections = map(section, parts[::2], (part.strip() for part in parts[1::2]))
                item.docstring.value = linked(literal_blocks("\n\n".join([summary, *sections])))


class Constructors(griffe.Extension):
    """A record with parameters is a dataclass, which only shows when the code runs."""

    def on_class_instance(self, *, cls, **_):
        if cls.docstring and "\nParameters\n" in cls.docstring.value:
            name = griffe.ExprName("dataclasses.dataclass")
            cls.decorators.append(griffe.Decorator(name, lineno=None, endlineno=None))


class Synonyms(griffe.Extension):
    """``a = b`` has no docstring in the source."""

    def on_attribute_instance(self, *, attr, **_):
        if attr.parent.is_module and isinstance(attr.value, griffe.ExprName) and not attr.docstring:
            attr.docstring = griffe.Docstring(f"Another name for `{attr.value}`.", parent=attr)
