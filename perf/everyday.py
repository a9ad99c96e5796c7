"""Everyday work beside the best other way: ``python -m perf.everyday [--seed N] [word ...]``.

The words pick rows by name or group. Models are built outside the timing, and so are Pade models.
"""
# ruff: noqa: E731

import argparse
import functools
from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from scipy.optimize import minimize, minimize_scalar

import tdsfast as tds

from .baselines import (
    chebyshev_roots,
    chebyshev_zeros,
    delay_line,
    modal_loop,
    pade,
    pade_abscissa,
    pade_gains,
    pade_h2,
    pade_hinf,
    pade_step,
    swept_margins,
)
from .harness import Row, best_time, geometric_mean, print_table
from .plants import (
    as_matrix,
    beam,
    beam_loop,
    column,
    dense,
    echo_loop,
    entries,
    formula,
    lags,
    neutral,
    plant,
    process_loop,
    rod,
    small,
    stacked,
    wired,
)


class Work(NamedTuple):
    """`most` is the largest ratio allowed, and the answers must agree to `agree` of their size."""

    group: str
    most: float
    agree: float | None
    ours: Callable
    baseline: Callable


ROWS, ONE = {}, {"n_jobs": 1, "progress": False}
T, W = np.linspace(0, 100, 1001), np.geomspace(1e-2, 1e2, 1000)
START, KP, BOX = {"kp": 0.5, "ki": 0.05}, np.linspace(0.01, 3, 30), (-1, 0.5, -3, 3)


def row(name, group, most, agree, model, work, other_model, other):
    timed = lambda model, work: lambda seed: functools.partial(work, model(seed))
    ROWS[name] = Work(group, most, agree, timed(model, work), timed(other_model or model, other))


def of(make, *sizes):
    return lambda seed: make(seed, *sizes)


def closed(make, *sizes):
    return lambda seed: tds.feedback(make(seed, *sizes))


def rational(model, order=10):
    return lambda seed: pade(model(seed), order)


def gain_map(size, **options):
    axes = {"kp": np.linspace(0.05, 4, size), "ki": np.linspace(0.01, 0.6, size)}
    return lambda build: tds.stability_map(build, axes, **options, **ONE).values


def simplex(quantity):
    options = {"xatol": 1e-7, "fatol": 1e-7}
    return lambda build: (
        minimize(
            lambda x: quantity(build(*x)), [0.5, 0.05], method="Nelder-Mead", options=options
        ).fun
    )


def noisy(seed):
    return column(seed)(), T, np.random.default_rng(seed).standard_normal((len(T), 4))


def add_peer_rows(n=30, m=100, large=300):
    """tdsfast against the way without it, at three sizes."""
    peer = lambda name, *rest: row(name, "peers", 2, *rest)
    pi, T_of = lambda s: 0.6 + 0.12 / s, lambda L: abs(L / (1 + L))
    norm, step = lambda s: tds.hinf_norm(s).value, lambda s: tds.step_response(s, T).outputs
    peak_of_S = lambda L: tds.margins(L).sensitivity
    stiff, grid = (
        closed(process_loop, m, 1e6),
        [(p, i) for p in np.linspace(0.05, 4, 12) for i in np.linspace(0.01, 0.6, 12)],
    )
    for size in (n, large):
        loop = closed(process_loop, size)
        peer(
            f"abscissa, process {size}",
            1e-6,
            loop,
            tds.spectral_abscissa,
            rational(loop),
            pade_abscissa,
        )
    peer(
        f"is_stable, beam {large}",
        0,
        closed(beam_loop, large),
        tds.is_stable,
        rational(closed(beam_loop, large)),
        lambda m: pade_abscissa(m) < 0,
    )
    peer(
        f"roots, dense {m}",
        0,
        of(dense, m, 6),
        lambda s: len(tds.roots(s, 0)),
        None,
        lambda s: len(chebyshev_roots(s.A, s.hA, (0, 99, -99, 99))),
    )
    peer(
        f"zeros, dense {m}",
        0,
        of(dense, m),
        lambda s: len(tds.zeros(s, (-1.17, 1, -10, 10))),
        None,
        lambda s: len(chebyshev_zeros(s, (-1.17, 1, -10, 10))),
    )
    peer(
        f"sigma, process {large}",
        1e-8,
        closed(process_loop, large),
        lambda s: tds.sigma(s, W),
        of(lags, large - 1),
        lambda p: T_of(modal_loop(p, 2, pi, W)),
    )
    peer(f"hinf_norm, stiff {m}", 1e-5, stiff, norm, rational(stiff), pade_hinf)
    peer(
        f"hinf_norm, echo {m}",
        1e-3,
        closed(echo_loop, m, 100),
        norm,
        of(lags, m, 1.0),
        lambda p: T_of(
            modal_loop(
                (10 * p[0], 10 * p[1], p[2]), 100, lambda s: 0.8, np.linspace(0, 1.25, 10_000)
            )
        ).max(),
    )
    peer(
        f"h2_norm, stiff {n}",
        2e-3,
        closed(process_loop, n, 1e6),
        tds.h2_norm,
        rational(closed(process_loop, n, 1e6), 40),
        pade_h2,
    )
    peer(
        f"h2_norm, process {m}",
        1e-5,
        closed(process_loop, m),
        tds.h2_norm,
        rational(closed(process_loop, m), 20),
        pade_h2,
    )
    peer(
        f"margins, stiff {n}",
        1e-3,
        of(process_loop, n, 1e6),
        peak_of_S,
        of(lags, n - 1, 1e6),
        lambda p: swept_margins(modal_loop(p, 2, pi, np.geomspace(1e-3, 1e2, 5000))),
    )
    peer(
        f"margins, beam {m}",
        1e-2,
        of(beam_loop, m),
        peak_of_S,
        of(beam, m),
        lambda p: swept_margins(modal_loop(p, 0.05, lambda s: 0.2, np.geomspace(0.1, 1e4, 20_000))),
    )
    peer(
        f"step_response, process {m}",
        1e-4,
        closed(process_loop, m),
        step,
        None,
        lambda s: delay_line(s, T, np.ones((len(T), 1)), 0.02),
    )
    peer(
        f"step_response, beam {m}",
        2e-2,
        closed(beam_loop, m),
        step,
        rational(closed(beam_loop, m), 20),
        lambda m: pade_step(m, T),
    )
    peer(
        f"step_info, beam {n}",
        2e-2,
        closed(beam_loop, n),
        lambda s: abs(tds.step_info(s).peak),
        rational(closed(beam_loop, n)),
        lambda m: abs(pade_step(m, np.linspace(0, 200, 40_001))).max(),
    )
    peer(
        "simulate, noise into 4x4",
        1e-3,
        noisy,
        lambda a: tds.simulate(a[0], a[1], inputs=a[2]).outputs,
        None,
        lambda a: delay_line(*a, 0.01),
    )
    peer(
        f"stabilize, one gain, {m}",
        1e-3,
        lambda seed: plant(lags(seed, m), 1.0),
        lambda P: tds.stabilize(P, starts=1, **ONE).objective,
        lambda seed: pade(plant(lags(seed, m), 1.0)),
        lambda m: (
            minimize_scalar(
                lambda k: pade_abscissa([m[0] + k * m[1] @ m[2]]), (0, -1), tol=1e-6
            ).fun
        ),
    )
    row(
        f"map, PI on process {m}",
        "peers",
        0.1,
        1e-5,
        lambda seed: plant(lags(seed, m), 2.0),
        lambda G: gain_map(12)(lambda kp, ki: tds.feedback(G * tds.pid(kp, ki))),
        lambda seed: pade(plant(lags(seed, m), 2.0)),
        lambda m: pade_gains(m, grid),
    )


add_peer_rows()
loop, unstable = lambda seed: small(seed)(), lambda seed: small(seed)(5, 1)
iae = lambda sys: tds.step_info(sys).iae if tds.strong_spectral_abscissa(sys) < 0 else np.inf
hidden = lambda seed: (s := loop(seed), tds.rightmost_roots(s, 1)[0])
window = lambda kernel: lambda seed: lambda: tds.distributed_delay(kernel, 0, 1 + seed)

row("tf, 12x12", "typing", 1.5, None, of(entries, 12), as_matrix, None, stacked)
row(
    "L / (1 + L), 100",
    "typing",
    10,
    None,
    of(process_loop, 100),
    lambda L: L / (1 + L),
    None,
    tds.feedback,
)
row(
    "map, ideal PID",
    "typing",
    1.5,
    None,
    of(small, 0.3),
    gain_map(20),
    of(small, 0.3, 0.01),
    gain_map(20),
)
row("map, formula in s", "typing", 3, 1e-7, formula, gain_map(12), small, gain_map(12))
row("map, connect", "typing", 3, 1e-7, wired, gain_map(20), small, gain_map(20))
row(
    "kernel as a function",
    "typing",
    10,
    None,
    window(lambda h: np.exp(-h)),
    lambda f: f(),
    lambda seed: small(seed),
    lambda f: f(),
)

row(
    "map, is_stable",
    "cliffs",
    1.2,
    None,
    small,
    gain_map(40, quantity=tds.is_stable),
    None,
    gain_map(40),
)
row(
    "count_roots, small",
    "cliffs",
    2,
    None,
    unstable,
    lambda s: tds.count_roots(s, 0),
    None,
    tds.spectral_abscissa,
)
row(
    "rightmost_roots, small",
    "cliffs",
    2,
    None,
    loop,
    lambda s: tds.rightmost_roots(s, 1),
    None,
    tds.spectral_abscissa,
)
row(
    "eigenvectors, small",
    "cliffs",
    3,
    None,
    hidden,
    lambda a: tds.eigenvectors(*a),
    loop,
    tds.spectral_abscissa,
)
row(
    "step_info, small",
    "cliffs",
    1.5,
    None,
    loop,
    tds.step_info,
    None,
    lambda s: tds.step_response(s, T),
)
row(
    "rightmost_roots, echo 30",
    "cliffs",
    5,
    None,
    closed(echo_loop, 30, 1e4),
    lambda s: tds.rightmost_roots(s, 10),
    None,
    tds.spectral_abscissa,
)
row(
    "is_stable, neutral 100",
    "cliffs",
    10,
    None,
    of(neutral, 100),
    tds.is_stable,
    of(dense, 100),
    tds.is_stable,
)
row(
    "delay_margin, dense 100",
    "cliffs",
    10,
    None,
    of(dense, 100),
    lambda s: tds.delay_margin(s, 1),
    None,
    tds.spectral_abscissa,
)
row(
    "sigma, sparse 30",
    "cliffs",
    1.5,
    1e-8,
    of(rod, 30),
    lambda s: tds.sigma(s, W),
    of(rod, 30, tds.system),
    lambda s: tds.sigma(s, W),
)
row(
    "step_response, sparse 30",
    "cliffs",
    1.5,
    1e-5,
    of(rod, 30),
    lambda s: tds.step_response(s, T).outputs,
    of(rod, 30, tds.system),
    lambda s: tds.step_response(s, T).outputs,
)

row(
    "tune, abscissa",
    "studies",
    0.5,
    1e-3,
    small,
    lambda b: tds.tune(b, START, starts=1, **ONE).objective,
    None,
    simplex(tds.strong_spectral_abscissa),
)
row(
    "tune, IAE",
    "studies",
    0.5,
    1e-4,
    small,
    lambda b: (
        tds.tune(b, START, minimize=lambda T: tds.step_info(T).iae, starts=1, **ONE).objective
    ),
    None,
    simplex(iae),
)
row(
    "root_locus, 4x4",
    "studies",
    2,
    None,
    column,
    lambda b: tds.root_locus(b, {"kp": KP}, BOX, **ONE),
    None,
    lambda b: [tds.roots(b(k), BOX) for k in KP],
)
row(
    "boundary, small",
    "studies",
    1,
    None,
    small,
    lambda b: tds.stability_boundary(b, {"kp": [-1, 4], "ki": [-0.1, 0.6]}, **ONE),
    None,
    gain_map(50),
)
row(
    "boundary, 4x4",
    "studies",
    1,
    None,
    column,
    lambda b: tds.stability_boundary(b, {"kp": [-1.5, 8], "ki": [-0.1, 1.5]}, **ONE),
    None,
    gain_map(50),
)


def measured(name: str, seed: int) -> Row:
    work = ROWS[name]
    calls = work.ours(seed), work.baseline(seed)
    if work.agree is not None:
        found, wanted = (np.ravel(np.asarray(call(), float)) for call in calls)
        if not abs(found - wanted).max() <= work.agree * abs(wanted).max():
            raise RuntimeError(f"The answers differ: {name}")
    ours, baseline = (best_time(call, repeats=5, budget=1.0) for call in calls)
    return Row(name, ours, baseline, ours / baseline, work.most, work.group, at_most=True)


def rows(words=("",), seed: int = 0) -> list[Row]:
    names = [name for name in ROWS if any(word in f"{ROWS[name].group} {name}" for word in words)]
    found = [measured(name, seed) for name in names]
    if peers := [each for each in found if each.note == "peers"]:
        found.append(
            Row("geometric mean of the peers", np.nan, np.nan, geometric_mean(peers), 0.5, "", True)
        )
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("words", nargs="*", default=[""])
    parser.add_argument("--seed", type=int, default=0)
    print_table(rows(**vars(parser.parse_args())))
