"""Make a system from the values in a user's file, however they are stacked or stored."""

import contextlib
import math
from typing import Any

import numpy as np

from ..archive import Budget, Refusal
from ..model.checks import is_cell
from ..model.construct import system
from ..model.sparse.construct import sparse_system
from ..model.sparse.record import MOST_DENSE_NUMBERS, MOST_DENSE_STATES, AnySystem
from ..model.terms import SUMS

Arguments = dict[str, Any]


def _each_term(value: Any, change: Any) -> Any:
    if not is_cell(value):
        return change(value)
    return np.fromiter((_each_term(k, change) for k in value.flat), object).reshape(value.shape)


def _oriented(arguments: Arguments, n: int) -> Arguments:
    """A .mat file has no 1-D arrays, so SciPy writes each as a row, or each as a column."""
    turned = {"B": (1, n), "C": (n, 1)}

    def oriented(term: Any, name: str) -> Any:
        sized = name[0] == "D" and {"C" + name[1], "B" + name[2]} <= arguments.keys()
        if sized and isinstance(term, np.ndarray):  # `system` then knows which way it goes
            one_term = is_cell(arguments[name]) or np.size(arguments.get("h" + name, 0)) == 1
            return term.ravel() if one_term and term.ndim == 2 and 1 in term.shape else term
        return term.T if n > 1 and term.shape == turned.get(name[0]) else term

    return arguments | {
        name: _each_term(arguments[name], lambda term, name=name: oriented(term, name))
        for name in arguments.keys() & SUMS.keys()
    }


def _stacks_in(arguments: Arguments) -> Arguments:
    """Those that are 3-D arrays of numbers."""
    arrays = {}
    for name, value in arguments.items():
        with contextlib.suppress(ValueError):  # matrices in different forms are a list
            arrays[name] = np.asarray(value)
    return {k: array for k, array in arrays.items() if array.ndim == 3 and not is_cell(array)}


def _shapes_fit(arguments: Arguments) -> bool:
    """Go by shapes alone: a system that is ill-posed must not be read another way instead."""
    blank = {name: np.zeros(stack.shape) for name, stack in _stacks_in(arguments).items()}
    fields: Arguments = arguments | blank | {"E": None}
    try:
        system(**fields)
    except ValueError:
        return False
    return True


def _terms_first(first: Arguments, stacked: str | None, typed: bool) -> Arguments:
    """Unless `stacked` is given, the shapes tell which axis of an array counts the terms."""
    stacks = _stacks_in(first)
    for name in "Bu", "Bw":  # as many columns side by side as there are states
        count, value = np.size(np.asarray(first.get("h" + name), object)), first.get(name)
        if count > 1 and isinstance(value, np.ndarray) and value.shape == (count, count):
            stacks[name] = value
    last = first | {name: np.moveaxis(stack, -1, 0) for name, stack in stacks.items()}
    if stacked is None and stacks and _shapes_fit(last):
        first_fits = _shapes_fit(first)
        unlike = [
            name
            for name, stack in stacks.items()
            if (first_fits or stack.ndim == 2) and not np.array_equal(stack, last[name])
        ]
        if unlike and not typed:  # a list in JSON is one of matrices
            raise Refusal(
                f"the axes of {', '.join(unlike)} are ambiguous: the matrices may be stacked along "
                "the last axis, as by np.dstack or MATLAB's cat(3, ...), or along the first, as "
                "from a Python list. Give stacked='last' or 'first' (--stacked in a shell)."
            )
        stacked = "first" if first_fits else "last"
    return last if stacked == "last" else first


def _densified(arguments: Arguments, budget: Budget) -> Arguments:
    """Expand sparse matrices and narrow types, if the budget allows it."""

    def dense(term: Any) -> Any:
        if hasattr(term, "toarray"):
            budget.spend(8 * math.prod(term.shape))
            return term.toarray()
        if isinstance(term, np.ndarray):
            budget.spend(8 * term.size - term.nbytes)
        return term

    return {name: _each_term(value, dense) for name, value in arguments.items()}


def _is_large_and_sparse(A: Any, n: int) -> bool:
    terms = list(A.flat) if is_cell(A) else [A]
    large = n > MOST_DENSE_STATES or len(terms) * n * n > MOST_DENSE_NUMBERS
    return large and any(hasattr(term, "toarray") for term in terms)


def system_from(
    arguments: Arguments, n: int, kind: str, stacked: str | None, budget: Budget
) -> AnySystem:
    """`n` is the number of states, and `kind` the file's usual suffix."""
    arguments = _oriented(arguments, n) if kind == ".mat" else arguments
    obstacle = ""
    if _is_large_and_sparse(arguments["A"], n):
        obstacle = "A SparseSystem has no H."
        if not {"H", "hH"} & arguments.keys():
            stacks = _stacks_in(arguments) if stacked == "last" else {}
            try:
                return sparse_system(
                    **arguments | {k: np.moveaxis(stacks[k], 2, 0) for k in stacks}
                )
            except ValueError as error:
                if "E" not in arguments:  # `system` takes any singular one
                    raise
                obstacle = str(error)
    try:
        arguments = _densified(arguments, budget)
    except Refusal as refusal:
        raise Refusal(f"{obstacle} With dense matrices, {refusal}".lstrip()) from None
    return system(**_terms_first(arguments, stacked, kind == ".json"))
