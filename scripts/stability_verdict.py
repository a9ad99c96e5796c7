"""Print a delay system's stability verdict, and plot its roots, as `tdsfast check` does.

Without arguments it takes example 2.1 of the TDS-CONTROL manual. A .json, .npz or .mat file gives
another system: its entries are the arguments of tdsfast.system, such as A, hA, E, H and hH.
Several matrices are a list or cell array, or one array stacked along its first or last axis.
"""

import argparse

import tdsfast as tds
from tdsfast import command

EXAMPLE = {
    "A": [
        [[-1, 0, 0, 0], [0, 1, 0, 0], [0, 0, -10, -4], [0, 0, 4, -10]],
        [[3, 3, 3, 3], [0, -1.5, 0, 0], [0, 0, 3, -5], [0, 5, 5, 5]],
    ],
    "hA": [0, 1],
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?")
    parser.add_argument("--plot", default="roots.png", help="where to write the picture")
    command.add_file_options(parser)
    options = parser.parse_args()
    try:
        sys = command.system_of(options) if options.file else tds.system(**EXAMPLE)
    except OSError as error:
        parser.error(f"{options.file}: {error}")
    except ValueError as error:
        parser.error(str(error))
    print("The first run compiles the kernels, which takes under a minute.", flush=True)
    command.check(sys, options.plot)  # this script exits with 0 whatever the verdict


if __name__ == "__main__":
    main()
