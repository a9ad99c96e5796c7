"""Print a delay system's stability verdict, and plot its roots.

Without arguments it takes example 2.1 of the TDS-CONTROL manual. A .json, .npz or .mat file gives
another system: its entries are the arguments of tdsfast.system, such as A, hA, E, H and hH.
"""

import argparse
import inspect
import json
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


def read(path):
    suffix = path.suffix.lower()
    if suffix == ".json":
        fields = json.loads(path.read_bytes())
    elif suffix == ".npz":
        fields = dict(np.load(path))
    elif suffix == ".mat":
        fields = {key: value for key, value in scipy.io.loadmat(path).items() if key[0] != "_"}
    else:
        raise ValueError("the file must end in .json, .npz or .mat")
    names = inspect.signature(tds.system).parameters
    if not isinstance(fields, dict) or "A" not in fields or set(fields) - set(names):
        raise ValueError(f"the file must name A, and may name only {', '.join(names)}")
    return tds.system(**fields)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", type=Path)
    parser.add_argument("--plot", default="roots.png", help="where to write the picture")
    options = parser.parse_args()
    try:
        sys = read(options.file) if options.file else tds.system(**EXAMPLE)
    except (
        OSError,
        ValueError,
        TypeError,
        NotImplementedError,
        scipy.io.matlab.MatReadError,
    ) as error:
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
