"""Print a delay system's stability verdict, and plot its roots.

Without arguments it takes example 2.1 of the TDS-CONTROL manual. A .json, .npz or .mat file gives
another system: its entries are the arguments of tdsfast.system, such as A, hA, E, H and hH.
Several matrices are a list or cell array, or one array stacked along its first or last axis.
"""

import argparse
import contextlib
import inspect
import json
import zipfile
import zlib
from pathlib import Path

import numpy as np
import scipy.io

import tdsfast as tds

EXAMPLE = {
    "A": [
        [[-1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -10, -4], [0, 0, 4, -10]],
        [[3, 3, 3, 3], [0, -1.5, 0, 0], [0, 0, 3, -5], [0, 5, 5, 5]],
    ],
    "hA": [0, 1],
}
BAD_FILE = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    NotImplementedError,
    scipy.io.matlab.MatReadError,
    zipfile.BadZipFile,
    zlib.error,
)


def without_repeats(pairs):
    names = [name for name, _ in pairs]
    if repeated := {name for name in names if names.count(name) > 1}:
        raise ValueError(f"the file names {', '.join(sorted(repeated))} more than once")
    return dict(pairs)


def load(path):
    """The arguments of tdsfast.system, as the file has them."""
    suffix = path.suffix.lower()
    if suffix == ".json":
        try:
            fields = json.loads(path.read_bytes(), object_pairs_hook=without_repeats)
        except json.JSONDecodeError as error:
            raise ValueError(
                f"the file is not plain JSON, which has no comments or trailing commas ({error})"
            ) from None
    elif suffix == ".npz":
        with path.open("rb") as file:
            fields = dict(np.load(file))
    elif suffix == ".mat":
        fields = {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}
    else:
        raise ValueError("the file must end in .json, .npz or .mat")
    names = inspect.signature(tds.system).parameters
    if not isinstance(fields, dict) or "A" not in fields or set(fields) - set(names):
        raise ValueError(f"the file must name A, and may name only {', '.join(names)}")
    return fields


def stacks_in(fields):
    """The fields that are 3-D arrays."""
    arrays = {}
    for name, value in fields.items():
        with contextlib.suppress(ValueError):  # matrices in different forms are a list
            arrays[name] = np.asarray(value)
    return {name: array for name, array in arrays.items() if array.ndim == 3}


def shapes_fit(fields):
    """Go by shapes alone: a system that is ill-posed must not be read another way instead."""
    blank = {name: np.zeros(stack.shape) for name, stack in stacks_in(fields).items()}
    try:
        tds.system(**fields | blank | {"E": None})
    except ValueError:
        return False
    return True


def read(path, stacked=None):
    """The system in a file. Unless `stacked` is given, the shapes tell which axis counts terms."""
    first = load(path)
    stacks = stacks_in(first)
    last = first | {name: np.moveaxis(stack, 2, 0) for name, stack in stacks.items()}
    if stacked is None and shapes_fit(last):
        unlike = [name for name in stacks if not np.array_equal(first[name], last[name])]
        if not shapes_fit(first):
            stacked = "last"
        elif unlike and path.suffix.lower() == ".mat":  # both MATLAB and SciPy write these
            raise ValueError(
                f"the axes of {', '.join(unlike)} are ambiguous: the matrices may be stacked along "
                "the last axis, as by MATLAB's cat(3, ...), or along the first, as from a Python "
                "list. Add --stacked last or --stacked first, or save a cell array {A0, A1}."
            )
    return tds.system(**last if stacked == "last" else first)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--plot", default="roots.png", help="where to write the picture")
    parser.add_argument(
        "--stacked",
        choices=("first", "last"),
        help="the axis along which 3-D arrays hold their matrices; MATLAB's cat(3, ...) is last",
    )
    options = parser.parse_args()
    try:
        sys = read(options.file, options.stacked) if options.file else tds.system(**EXAMPLE)
    except BAD_FILE as error:
        parser.error(f"{options.file}: {error}")
    print("The first run compiles the kernels, which takes under a minute.", flush=True)
    verdict = "strongly stable" if tds.is_stable(sys) else "not stable"
    print(f"The system is {verdict}.")
    print(f"Strong spectral abscissa: {tds.strong_spectral_abscissa(sys):.8g}")
    chain = tds.difference_abscissa(sys)
    if chain > -np.inf:
        print(f"Neutral chains reach C_D = {chain:.8g}")
    if chain < 0:
        print(f"Roots with Re s >= 0: {tds.count_roots(sys, 0)}")
    ax = tds.plot.roots(sys)
    ax.set_title(verdict.capitalize())
    ax.figure.savefig(options.plot, dpi=150)
    print(f"Wrote {options.plot}")


if __name__ == "__main__":
    main()
