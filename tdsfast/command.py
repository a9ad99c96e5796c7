"""The ``tdsfast`` command."""

import argparse
import contextlib
import json
import math
import sys
import traceback
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

from . import plot
from .compilation import precompile
from .diagnostics import (
    InfiniteRootsWarning,
    TdsWarning,
    TooManyRootsError,
    UnconfirmedWarning,
    silence,
)
from .files.storage import load
from .model.lowering import lower
from .model.records import System
from .model.sparse.record import AnySystem, DeflatedSystem, whole_of
from .stability.characteristic_roots import count_roots, roots
from .stability.difference.gamma import difference_abscissa
from .stability.leading_roots import rightmost_roots
from .stability.verdict import is_stable, strong_spectral_abscissa
from .version import __version__

Checked = AnySystem | DeflatedSystem
STABLE, NOT_STABLE, NO_VERDICT, IN_DOUBT, INTERRUPTED = 0, 1, 2, 3, 130
_LISTED_ROOTS = 10
_EXIT_CODES = """The exit code is 0 if the system is stable, 1 if it is not, 2 if the input is bad
or there is no verdict, and 3 if it looks stable but that could not be confirmed."""


@contextlib.contextmanager
def _noting(notes: list[str]) -> Iterator[list[warnings.WarningMessage]]:
    """Collect the warnings of tdsfast, whatever the filters say, and show each once."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", TdsWarning)
        yield caught
    for text in dict.fromkeys(str(each.message) for each in caught):
        if text not in notes:
            notes.append(text)
            print(f"warning: {text}", file=sys.stderr)


def _listed_roots(system: Checked, chain: float) -> list[list[float]]:
    """The rightmost ones, or if none is right of the neutral chains, the start of those."""
    with silence(True, InfiniteRootsWarning):
        found = rightmost_roots(system, _LISTED_ROOTS)
    if not len(found) and math.isfinite(chain) and isinstance(whole := whole_of(system), System):
        unit = 1 / lower(whole).h[-1]  # a chain has a root about every 2 pi of these
        height = _LISTED_ROOTS * math.pi * unit
        found = roots(system, (chain - 2 * unit, chain + unit, -height, height))
    return [[root.real, root.imag] for root in found.tolist()]


def _findings(system: Checked, with_roots: bool, notes: list[str]) -> dict[str, Any]:
    with _noting(notes) as caught:
        found: dict[str, Any] = {"stable": bool(is_stable(system))}
    confirmed = not any(issubclass(each.category, UnconfirmedWarning) for each in caught)
    with _noting(notes):
        found["abscissa"] = strong_spectral_abscissa(system)
        found["difference_abscissa"] = (
            difference_abscissa(whole)
            if isinstance(whole := whole_of(system), System)
            else -math.inf
        )
        found |= {"confirmed": confirmed, "unstable_roots": None, "roots": None}
        try:
            if found["difference_abscissa"] < 0:
                found["unstable_roots"] = int(count_roots(system, 0))
            if with_roots:
                found["roots"] = _listed_roots(system, found["difference_abscissa"])
        except TooManyRootsError as error:  # which leaves the verdict as it is
            warnings.warn(str(error), TdsWarning, stacklevel=1)
    return found


def _draw(system: Checked, title: str, path: str) -> None:
    from matplotlib.figure import Figure  # pyplot might want a display

    figure = Figure(layout="constrained")
    plot.roots(system, ax=figure.subplots()).set_title(title)
    figure.savefig(path, dpi=150)


def check(system: Checked, picture: str | None = None, as_json: bool = False) -> int:
    """Print the verdict, draw the roots if there is a `picture` to write; give the exit code."""
    notes: list[str] = []
    found = _findings(system, as_json, notes)
    verdict = "strongly stable" if found["stable"] else "not stable"
    if as_json:
        finite = {
            k: None if isinstance(v, float) and math.isinf(v) else v for k, v in found.items()
        }
        print(json.dumps(finite | {"system": repr(system), "warnings": notes}))
    else:
        print(f"The system is {verdict}{'' if found['confirmed'] else ', unconfirmed'}.")
        print(f"Strong spectral abscissa: {found['abscissa']:.8g}")
        if found["difference_abscissa"] > -math.inf:
            print(f"Neutral chains reach C_D = {found['difference_abscissa']:.8g}")
        if found["unstable_roots"] is not None:
            print(f"Roots with Re s >= 0: {found['unstable_roots']}")
        print(f"Read as {system!r}")
    if picture is not None:
        with _noting(notes):
            _draw(system, verdict.capitalize(), picture)
        print(f"Wrote {picture}", file=sys.stderr if as_json else sys.stdout)
    if not found["stable"]:
        return NOT_STABLE
    return STABLE if found["confirmed"] else IN_DOUBT


def add_file_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--stacked",
        choices=("first", "last"),
        help="the axis along which 3-D arrays hold their matrices; MATLAB's cat(3, ...) is last",
    )
    parser.add_argument(
        "--variable", metavar="NAME", help="the struct to read, if there are several"
    )
    parser.add_argument(
        "--ignore",
        action="append",
        default=[],
        metavar="NAME",
        help="a variable that is no part of the system; repeat it for several",
    )
    parser.add_argument("--max-bytes", type=int, metavar="N", help="how far the file may unpack")


def system_of(options: argparse.Namespace) -> Checked:
    """The system in ``options.file``, read as `add_file_options` allows."""
    keywords = "stacked", "variable", "ignore", "max_bytes"
    record = load(options.file, **{name: getattr(options, name) for name in keywords})
    if not isinstance(record, Checked):
        raise ValueError(f"{options.file}: it holds a {type(record).__name__}, not a System.")
    return record


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser("tdsfast", description="Analyse linear time-delay systems.")
    parser.add_argument("--version", action="version", version=f"tdsfast {__version__}")
    commands = parser.add_subparsers(dest="command", required=True)
    about = "tell whether the system in a file is stable"
    checking = commands.add_parser("check", help=about, description=about, epilog=_EXIT_CODES)
    checking.add_argument(
        "file", metavar="FILE", help="a .json, .mat or .npz file that names A, hA and so on"
    )
    checking.add_argument("--json", action="store_true", help="print one JSON object")
    checking.add_argument("--plot", metavar="PNG", help="draw the roots into this file")
    add_file_options(checking)
    about = "compile all kernels now, so that no later call waits"
    compiling = commands.add_parser("compile", help=about, description=about)
    compiling.add_argument("--jobs", type=int, metavar="N", help="processes; by default all cores")
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    options = _parser().parse_args(arguments)
    try:
        if options.command == "check":
            return check(system_of(options), options.plot, options.json)
        precompile(n_jobs=options.jobs)
        print("All kernels are compiled.")
        return 0
    except (OSError, ValueError, MemoryError) as error:
        print(f"tdsfast: error: {error}", file=sys.stderr)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception:  # Python's own exit code would read as "not stable"
        traceback.print_exc()
    return NO_VERDICT
