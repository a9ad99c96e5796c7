"""One of each record. The folders format_* were written from these, and must never be again."""

import functools
import math
import warnings

import numpy as np

import tdsfast as tds

LOOP = tds.system(
    [[[-2, 1], [0, -1]], [[0, 0], [-0.5, -0.2]]], [0, 1], Bu=[0, 1], Cy=[1, 0], Bw=[1, 1], Cz=[1, 1]
)


def lag(k=1, h=1):
    return tds.system(-k, h)


def smith(plant=1, model=1):
    """A Smith predictor. If the two dead times are equal, its gamma is 4/3."""
    signals = {
        "e": {"r": 1, "y": -1, "v": tds.delay(model) - 1},
        "v": {"e": tds.pid(3, 2, 2) * tds.tf([1], [1, 1])},
        "y": {"v": tds.delay(plant)},
    }
    return tds.connect(signals, inputs="r", outputs="y")


@functools.cache
def examples():
    uncertain = tds.uncertain_system(
        LOOP,
        blocks=[tds.Block(1, 1, "complex")],
        matrix_terms=[(0, 0, [1, 0], [1, 0])],
        delay_terms=[(1, 0, 0.5)],
    )
    plant = tds.tf([1], [1, 0], delay=0.1)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", tds.TdsWarning)
        return {
            "System": tds.replace(LOOP, E=[[1, 0], [0, 2]], H=0.1 * np.eye(2), hH=0.3),
            "System_distributed": tds.feedback(
                tds.tf([1], [1, 0]) * tds.distributed_delay(1, 0, 1)
            ),
            "System_joined": tds.feedback(plant * tds.delay(0.2) + tds.delay(0.3) * tds.delay(0.4)),
            "System_named": tds.connect(
                {"e": {"r": 1, "y": -1}, "y": {"e": plant, "d": 1}},
                inputs=["r", "d"],
                outputs=["y", "e"],
            ),
            "System_closed": tds.closed_loop(
                tds.system(0, Bu=1, hBu=0.25, Cy=1, Bw=1, Cz=1), -1, delay=0.75
            ),
            "System_smith": smith(),
            "DeflatedSystem": tds.deflate(tds.system([0.5, -0.5], [0, 1])),
            "System_complex": tds.system([-0.1 + 1j, 0.5j], [0, 1]),
            "SparseSystem_complex": tds.sparse_system([-0.1 + 1j, 0.5j], [0, 1]),
            "PeriodicSystem": tds.feedback(
                tds.periodic_system(lambda t: -t, lambda t: 1 + t / 4, period=2, Bu=1, Cy=1),
                tds.sampled(tds.pid(0.1, 0.01), 1, delay=0.3),
            ),
            "Improper_delayed": tds.pid(1, 2, 3) * tds.delay(0.5),
            "SparseSystem": tds.sparse_system(
                [-np.eye(2), [[0, 2], [1, 0]]], [0, [[0, 1], [3, 0]]], Bu=[0, 1]
            ),
            "Controller": tds.controller(D=[[1, 2]]),
            "Improper": tds.pid(1, 2, 3),
            "Spectrum": tds.spectrum(lag(), -3),
            "Peak": tds.hinf_norm(tds.system(1, Bw=1, Cz=1)),
            "Response": tds.step_response(LOOP, [0, 1, 2]),
            "StabilityMap": tds.stability_map(lag, {"k": [1, 2], "h": [-1, 0.5, 1]}),
            "Table": tds.tabulate(lag, {"k": [1, 2], "h": [1, -1]}, {"c": tds.spectral_abscissa}),
            "BatchRoots": tds.batch_roots([[[-1.0]]], [[1.0], [2.0]]),
            "Design": tds.stabilize(LOOP, 1, starts=1, max_iterations=3),
            "Block": tds.Block(2, 3, norm="spectral"),
            "UncertainSystem": uncertain,
            "WorstCase": tds.pseudospectral_abscissa(uncertain, 0.1),
            "Boundary": tds.stability_boundary(lag, {"k": [1, 2], "h": [0.5, 2]}, tolerance=0.1),
            "Locus": tds.root_locus(lag, {"h": [1, 2]}, -1),
            "Branch": (
                fishery := tds.follow_equilibrium(
                    lambda x, past, q: x * (1 - past) - q, 1, 1.8, {"q": [0, 1]}
                )
            ),
            "Bifurcation": fishery.hopf[0],
            "Tuning": tds.tune(lag, {"k": 1}, bounds={"k": (0.5, 1)}, starts=1),
            "Margins": tds.margins(plant),
            "StepInfo": tds.step_info(LOOP),
            "dict": {"a/b": np.array([math.nan, -0.0]), "a_b": np.array(["x", "é"])},
        }
