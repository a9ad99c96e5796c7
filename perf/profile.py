"""Evaluations of the characteristic function for each result, and the time outside the kernels.

Run as ``python -m perf.profile``.
"""

import functools
import math

import tdsfast as tds
from tdsfast.kernels.roots.inversion import Inversion
from tdsfast.kernels.roots.rightmost import rightmost
from tdsfast.kernels.roots.samples import SPENT
from tdsfast.kernels.roots.system_abscissa import EITHER, strong_abscissa
from tdsfast.kernels.roots.system_roots import plain_roots
from tdsfast.model.records import dynamics
from tdsfast.stability.abscissa.finite import half_plane
from tdsfast.stability.blocks import NO_GUESSES, blocks_of, forms_of
from tdsfast.stability.roots.regions import read_region, upper_box

from .harness import best_times, duration
from .roots import Work, works


def line(work: Work) -> str:
    sys = work.sys
    terms = dynamics(sys)
    if work.region is None:
        forms = [next(forms_of(block)) for block in blocks_of(sys)]
        inverted = any(isinstance(ch, Inversion) for ch in forms)
        best = -math.inf
        for block, ch in zip(blocks_of(sys), forms, strict=True):
            plane, outrun = half_plane(best / block.unit), best > -math.inf and not inverted
            root = rightmost(ch, plane, inverted, outrun, NO_GUESSES)[1]
            best = max(best, root.value.real * block.unit)
        evaluations = sum(ch.tally[SPENT] for ch in forms)
        whole = functools.partial(tds.spectral_abscissa, sys)
        core = functools.partial(strong_abscissa, *terms, NO_GUESSES, EITHER, True)
    else:
        evaluations = tds.spectrum(sys, work.region).evaluations
        whole = functools.partial(tds.roots, sys, work.region)
        core = functools.partial(plain_roots, *terms, upper_box(read_region(work.region), 1.0))
    total, inside = best_times([whole, core], rounds=25)
    outside = max(1 - inside / total, 0)
    return f"| {work.name} | {duration(total)} | {evaluations} | {outside:.0%} |"


def main() -> None:
    print("| Work | Time | Evaluations | Outside the main kernel |\n|---|--:|--:|--:|")
    for work in works():
        print(line(work), flush=True)


if __name__ == "__main__":
    main()
