"""The search for the point of a box at which the abscissa, or a quantity, is largest.

Climbs start from the best of many samples, and from where leading roots get when they are
pushed to the right. Then each parameter is scanned across its interval from the highest points,
since a delay can have many local maxima. A wide interval is sampled by decades too.
The abscissa of a periodic system may be flat but for narrow tongues, which `stable_intervals`
finds.
"""

import functools
import itertools
import math
from typing import Any, NamedTuple

import numpy as np

from ..diagnostics import silence
from ..kernels.arrays import Floats
from ..model.record import distinct_rows
from ..model.records import PeriodicSystem
from ..model.sparse.record import whole_of
from ..search.simplex import without_slopes
from ..search.sqp import Program, Trial, descend
from ..stability.nearby_exponents import may_resonate
from ..stability.nearby_roots import dense_form, followed, roots_near
from .family import NO_ROOTS, Family, Member, searching, systems_in
from .intervals import stable_intervals
from .pool import Log, WorkerPool

_SAMPLES = 16  # for each climb
_PUSH_TRIALS = 15  # a followed root may jump to another, where a line search would only crawl
_SCAN = 24  # points across one parameter's interval
_WIDE = 10.0  # an interval whose ends differ by a larger factor is searched by decades as well
_PER_DECADE, _DECADES = 12, 6  # points of such a scan; how far towards 0 it goes from the centre
_LEADERS, _MOST_ROUNDS = 2, 10  # so many summits are scanned from, so often at most
_TOLERANCE, _ROUGH = 1e-7, 1e-2  # of a climb, and of the push that only gives it a start
_WEAKEST = 1e-4  # of the strongest parameter's effect: less may be rounding
_FAIR = 0.3  # of what the slopes promise: a corner that gains this much has no lobe on the way
_BESIDE = 0.01  # of an interval: a summit so close to where the model ends is at its edge
_HIGHER = 1e-3  # of an abscissa: a tongue that exceeds it by less is not looked for


class Height(NamedTuple):
    value: float  # -inf where there is no model, or the result is not confirmed
    x: Floats


class BoxSearch(NamedTuple):
    """The options of a search, and the workers that run it."""

    starts: int | None
    seed: int | None
    pool: WorkerPool


def _height(member: Member, log: Log) -> float:
    if member.model is None:
        return -math.inf
    value = member.values[-1] if member.family.quantities else member.abscissa
    if member.doubt:
        log.doubts.append(f"at {member.keywords}: {member.doubt}")
    elif math.isnan(value):
        log.doubts.append(f"at {member.keywords}: the quantity is NaN.")
    return -math.inf if math.isnan(value) or (member.doubt and value == math.inf) else value


def _trial(member: Member, height: float) -> Trial:
    def slopes() -> Floats:
        row = -1 if member.family.quantities else member.values.index(height)
        return -member.slopes()[row, None]

    return Trial(member.x, np.array([-height]), 1, -height, 0.0, slopes)


def _heights(family: Family, log: Log, points: Floats) -> list[Height]:
    with searching():
        return [Height(_height(Member(family, x), log), x) for x in points]


def _ascent(family: Family, trial: Any, x: Floats, tolerance: float, spread: float) -> Height:
    if (start := trial(x)) is None:
        return Height(-math.inf, x)
    while True:  # most worst cases are corners, and BFGS would meet one face at a time
        slopes, x = start.slopes()[0], start.x
        corner = np.where(slopes < 0, family.high, np.where(slopes > 0, family.low, x))
        if not (expected := slopes @ (x - corner)) > tolerance * abs(start.objective):
            return Height(-start.objective, x)
        if (there := trial(corner)) is None or start.objective - there.objective < _FAIR * expected:
            break
        start = there
    effects = abs(slopes) * family.units  # the first step moves weak parameters as far as strong
    sizes = family.units / np.sqrt((effects / effects.max()).clip(_WEAKEST))
    wide = [bool(_decades(*ends)) for ends in zip(family.low, family.high, strict=True)]
    sizes = np.where(wide & (x != 0), np.minimum(sizes, _WIDE * abs(x)), sizes)
    program = Program(trial, family.low, family.high, abs(x) + family.units, tolerance)
    best = descend(program._replace(scale=min(effects.max(), spread)), start, sizes).best
    return Height(-best.objective, best.x)


def _climb(family: Family, spread: float, log: Log, x: Floats) -> Height:
    infinite = []

    def trial(x: Floats) -> Trial | None:
        value = _height(member := Member(family, x), log)
        if value == math.inf:
            infinite.append(Height(value, x))
        return None if infinite or value == -math.inf else _trial(member, value)

    with searching():
        top = _ascent(family, trial, x, _TOLERANCE, spread)
    return infinite[0] if infinite else top


def _along_edge(family: Family, spread: float, log: Log, x: Floats) -> Height:
    """Go on from a summit at which the model ends, since a climb cannot follow that edge."""

    def trial(x: Floats) -> Trial:
        return _trial(member := Member(family, x), _height(member, log))

    program = Program(trial, family.low, family.high, family.units, _TOLERANCE, scale=spread)
    with searching():
        best = trial(x)
        steps = _BESIDE * np.concatenate([np.diag(family.units), -np.diag(family.units)])
        if any(trial(y).objective == math.inf for y in (x + steps).clip(family.low, family.high)):
            best = without_slopes(program, best, family.units)[0]
    return Height(-best.objective, best.x)


def _pushed(family: Family, _: Log, start: tuple[Floats, int, complex]) -> Floats:
    """Where a root of one system gets furthest to the right, if it is followed from this point."""
    x, which, root = start
    reached, trials = [root], itertools.count()

    def only(model: Any) -> Any:
        return systems_in(family.watched(model) if family.watched else model)[: which + 1][-1]

    class Followed(Member):
        def rightmost(self, sys: Any, guess: complex = math.inf) -> complex:
            found = dense_form(whole_of(sys)) and followed(sys, np.array(reached))
            return found[0].item(0) if found else complex(math.inf)

        def slopes(self) -> Floats:
            reached[:] = self.roots
            return super().slopes()

    def trial(x: Floats) -> Trial | None:
        if next(trials) >= _PUSH_TRIALS:
            return None
        member = Followed(family._replace(watched=only), x)
        return _trial(member, member.abscissa) if NO_ROOTS < member.abscissa < math.inf else None

    with searching():
        return _ascent(family, trial, x, _ROUGH, math.inf).x


def _leading_roots(family: Family, x: Floats, count: int) -> list[tuple[Floats, int, complex]]:
    member, starts = Member(family, x), []
    for which, (sys, root) in enumerate(zip(member.systems, member.roots, strict=True)):
        if NO_ROOTS < root.real < math.inf:
            starts += [(x, which, near) for near in roots_near(sys, min(root.real, 0.0), root)]
    return sorted(starts, key=lambda start: -start[2].real)[:count]


def _decades(low: float, high: float) -> tuple[float, float] | None:
    """The ends between which a wide interval has its decades, on the side of its centre."""
    if not (centre := low / 2 + high / 2):
        return None
    near, far = (low, high) if centre > 0 else (high, low)
    near = near if near / centre > 0 else centre / 10**_DECADES
    return (near, far) if abs(far) > _WIDE * abs(near) else None


def _between(near: float, far: float, shares: Floats) -> Floats:
    """On a logarithmic scale."""
    return np.asarray(np.sign(far) * abs(near) ** (1 - shares) * abs(far) ** shares)


def _samples(family: Family, count: int, generator: np.random.Generator) -> Floats:
    """A Latin hypercube, of which a third is moved to corners, and a third partly so."""
    n, low, high = len(family.names), family.low, family.high
    shares = generator.permuted(np.tile(np.arange(count), (n, 1)), axis=1).T
    shares = (shares + generator.uniform(size=shares.shape)) / count
    at_end = generator.uniform(size=shares.shape) < np.arange(count)[:, None] % 3 / 2
    placed = np.where(at_end, shares.round(), shares)
    points = low * (1 - placed) + high * placed
    wide = {k: ends for k in range(n) if (ends := _decades(low[k], high[k]))}
    more = points.copy() if wide else points[:0]
    for k, (near, far) in wide.items():
        more[:, k] = _between(near, far, shares[:, k])
    return np.array(distinct_rows(np.vstack([points, more]).clip(low, high)))


def _scans(family: Family, x: Floats, generator: np.random.Generator) -> list[Floats]:
    """For each parameter, points across its interval. They are uneven, since lobes are not."""

    def shares(count: int) -> Floats:
        return (np.arange(count) + generator.uniform(size=count)) / count

    scans = []
    for k, (low, high) in enumerate(zip(family.low, family.high, strict=True)):
        values = [low, *(low + (high - low) * shares(_SCAN)), high]
        if ends := _decades(low, high):
            decades = math.log10(abs(ends[1])) - math.log10(abs(ends[0]))
            values += list(_between(*ends, shares(round(_PER_DECADE * min(decades, 2 * _DECADES)))))
        scans.append(np.tile(x, (len(values), 1)))
        scans[-1][:, k] = np.sort(values).clip(low, high)
    return scans


def _tongues(family: Family, level: float, log: Log, line: tuple[Floats, int]) -> list[Height]:
    """A point of each stretch along parameter k on which a periodic system is above the level."""
    (x, k), points = line, []
    ends = family.low[k], family.high[k]

    def at(value: float) -> Floats:
        return np.where(np.arange(len(x)) == k, value, x)

    def system(which: int, value: float) -> Any:
        systems = family.built(family.keywords(at(value)))[1]
        return systems[which] if which < len(systems) else None

    for which in range(len(family.built(family.keywords(x))[1])):
        if ends[0] < ends[1] and any(may_resonate(system(which, value)) for value in (*ends, x[k])):
            with silence(True):  # the heights tell of their own doubts
                build = functools.partial(system, which)
                below = stable_intervals(
                    build, {"value": ends}, level=level, n_jobs=1, progress=False
                )
            above = np.reshape([ends[0], *below.flat, ends[1]], (-1, 2))
            points += [at((a + b) / 2) for a, b in above if a < b]
    return _heights(family, log, np.array(points))


def _other_peaks(scan: list[Height], k: int, x: Floats) -> list[Height]:
    """The local maxima of a scan along parameter k, without that beside x."""
    padded = [scan[0]._replace(value=-math.inf), *scan, scan[-1]._replace(value=-math.inf)]
    return [
        here
        for before, here, after in zip(padded, padded[1:], padded[2:], strict=False)
        if before.value < here.value >= after.value and not before.x[k] <= x[k] <= after.x[k]
    ]


def _ranked(heights: list[Height], noise: float = 0.0) -> list[Height]:
    """The highest first, and one of those that are level."""
    kept: list[Height] = []
    for height in sorted(heights, key=lambda height: -height.value):
        if not (kept and height.value >= kept[-1].value - noise):
            kept.append(height)
    return kept


def highest(family: Family, search: BoxSearch, known: Any = (), enough: float = math.inf) -> Height:
    """The highest point that is found, or one high `enough`. `known` ones are starts too."""
    n, pool, generator = len(family.names), search.pool, np.random.default_rng(search.seed)
    starts = search.starts or 8 + n
    measure = functools.partial(_heights, family)
    seeds = [family.low / 2 + family.high / 2, *(x.clip(family.low, family.high) for x in known)]
    samples = _samples(family, _SAMPLES * starts, generator)
    batches = [np.array(seeds), *np.array_split(samples, starts)]
    sampled = _ranked([height for batch in pool.map(measure, batches) for height in batch])
    if abs(sampled[0].value) == math.inf:
        return sampled[0]
    # The top may be near 0, as at a margin, so accuracy is measured against the samples' spread.
    spread = sampled[0].value - sampled[(len(sampled) - 1) // 2].value
    climb, noise = functools.partial(_climb, family, spread), 10 * _TOLERANCE * spread
    if enough < math.inf and (first := pool.map(climb, [sampled[0].x])[0]).value >= enough:
        return first
    if not family.quantities:
        roots = _leading_roots(family, seeds[0], starts)
        roots += _leading_roots(family, sampled[0].x, starts // 2)
        for x in generator.permutation(samples)[:starts]:  # a lobe may lie behind a slow root
            roots += _leading_roots(family, x, 3)[1:]
        ends = distinct_rows([seeds[0], *pool.map(functools.partial(_pushed, family), roots)])
        seeds += [x for _, x in _ranked(pool.map(measure, [np.array(ends)])[0])[:starts]]
    points = np.array(distinct_rows(seeds + [height.x for height in sampled[:starts]]))
    summits, scanned = _ranked(sampled[:1] + pool.map(climb, list(points)), noise), list[float]()
    periodic = any(
        isinstance(sys, PeriodicSystem) for sys in family.built(family.keywords(summits[0].x))[1]
    )
    corners = [family.low, family.high] * (n > 1)  # on a plateau, a summit may have no resonance
    for _ in range(_MOST_ROUNDS):
        fresh = [
            summit
            for summit in summits[:_LEADERS]
            if not np.isclose(summit.value, scanned, 0, noise).any()
        ]
        if not fresh or summits[0].value == math.inf:
            break
        peaks, (top, x) = list[Height](), summits[0]
        if periodic and not family.quantities and fresh[0].value == top > NO_ROOTS:
            tongues = functools.partial(_tongues, family, top + _HIGHER * abs(top) + noise)
            lines, corners = list(itertools.product([x, *corners], range(n))), []
            peaks += itertools.chain(*pool.map(tongues, lines))
        for value, x in fresh:
            scanned.append(value)
            for k, scan in enumerate(pool.map(measure, _scans(family, x, generator))):
                peaks += _other_peaks(scan, k, x) + [
                    h for h in scan if h.value > summits[0].value + noise
                ]
        summits = _ranked(
            summits + pool.map(climb, [x for _, x in _ranked(peaks, noise)[:starts]]), noise
        )
    if sampled[-1].value == -math.inf and summits[0].value < math.inf:
        return _along_edge(family, spread, pool.log, summits[0].x)
    return summits[0]
