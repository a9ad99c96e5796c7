"""Prepare the docstrings for the reference."""

import re

import griffe


class LiteralBlocks(griffe.Extension):
    """Markdown has no ``::`` before an indented block."""

    def on_instance(self, *, obj, **_):
        if obj.docstring:
            text = re.sub(r"^::\n\n", "", obj.docstring.value, flags=re.M)
            obj.docstring.value = re.sub(r"::$", ":", text, flags=re.M)


class Constructors(griffe.Extension):
    """A record with parameters is a dataclass, which only shows when the code runs."""

    def on_class_instance(self, *, cls, **_):
        if cls.docstring and "\nParameters\n" in cls.docstring.value:
            name = griffe.ExprName("dataclasses.dataclass")
            cls.decorators.append(griffe.Decorator(name, lineno=None, endlineno=None))
