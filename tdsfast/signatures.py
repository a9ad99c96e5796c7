"""Make ``help`` and notebooks show a public signature as the manual does, without its types.

The types of NumPy's arrays take hundreds of characters each. The annotations themselves stay, for
type checkers, and each docstring gives the types in words.
"""

import inspect
from collections.abc import Mapping
from typing import Any


def show_without_types(namespace: Mapping[str, Any]) -> None:
    """Do so for the functions and the constructors in a package's ``__all__``."""
    for item in map(namespace.__getitem__, namespace["__all__"]):
        if inspect.isfunction(function := item.__init__ if inspect.isclass(item) else item):
            parameters = inspect.signature(function).parameters.values()
            bare = [each.replace(annotation=each.empty) for each in parameters]
            vars(function)["__signature__"] = inspect.Signature(bare)
