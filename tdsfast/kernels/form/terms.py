"""Multiply a core and its point delays out into sums of delayed terms, and back.

Each path through delays, from a state or an input to a state or an output, adds a matrix of rank
one to the term of its total delay. But on a path without a lag, that total would count as a new
independent delay and change the strong quantities. There the signal between two delays stays as an
algebraic variable, and so does one that returns to itself.
"""

import math

import numpy as np

from ..arrays import Floats, Ints
from ..compiler.decorators import inner, kernel, leaf, spend
from ..compiler.views import frozen_part
from ..linalg.tables import extended
from ..rounding import CANCELLED, EPS, SAME_DELAY
from .channels import CHANNEL, COLUMNS, DELAY, NEUTRAL, OPERATOR, POINT, TERM

_FIRST, _LAST, _GAIN, _TOTAL, _TERM = range(5)  # of a path: its signals, gain, delay and term
# Of a signal's row: the one whose variable it reads, or -1; and whether its own variable stays.
_READS, _STAYS = range(2)
_MOST_PRODUCTS = 500  # so many new paths cost more than the variable that they would replace
# Which terms stay although they are zero: none, one to show the shape, or the undelayed one.
NOTHING, SHAPE, UNDELAYED = range(3)
MOST_ENTRIES = 250_000_000  # of a sum: 2 GB
OVERFLOW, TOO_LARGE = 1, 2
# A layout has a row for each sum: its terms, rows and columns, its place in the core, and its kind.
COUNT, HEIGHT, WIDTH, TOP, LEFT, KIND = range(6)
PLAIN, DERIVATIVES, PINNED = range(3)


@leaf
def _ratio(core: Floats, row: int, other: int, start: int, stop: int) -> float:
    """The factor by which one row is the other between these columns; 0 if there is none."""
    ratio = 0.0
    for j in range(start, stop):
        if (core[row, j] == 0.0) != (core[other, j] == 0.0):
            return 0.0
        if ratio == 0.0 and core[row, j] != 0.0:
            ratio = core[row, j] / core[other, j]
        elif abs(core[row, j] - ratio * core[other, j]) > 4 * EPS * abs(core[row, j]):
            return 0.0
    return ratio


@leaf
def _is_fast(core: Floats, n: int, signal: int, links: Ints, fast: Ints, side: int) -> bool:
    """Whether a signal acts on (side 0) or is made of (side 1) something that has no lag."""
    r = len(links)
    for i in range(core.shape[side]):
        entry = core[n + signal, i] if side else core[i, n + signal]
        if entry != 0.0 and (fast[side, i] if i < n else i >= n + r or links[i - n, _STAYS] > side):
            return True
    return side == 1 and links[signal, _READS] >= 0 and links[links[signal, _READS], _STAYS] > 0


@inner
def _substituted(
    core: Floats,
    channels: Floats,
    n: int,
    paths: Floats,
    links: Ints,
    ratios: Floats,
    fast: Ints,
    v: int,
) -> Floats:
    """The paths without the variable of signal v; the same table if that has to stay."""
    ends, users, sources = np.zeros((2, len(paths)), np.int64), 0, 0
    fast_user = fast_source = False
    for k in range(len(paths)):
        first, last = int(paths[k, _FIRST]), int(paths[k, _LAST])
        is_user, is_source = links[first, _READS] == v, core[n + v, n + last] != 0.0
        # A copy of a pinned term would not follow its delay.
        if (is_user and is_source) or ((is_user or is_source) and paths[k, _TERM] > 0):
            return paths
        if is_user:
            ends[0, users], users = k, users + 1
            fast_user = fast_user or _is_fast(core, n, last, links, fast, 0)
        if is_source:
            ends[1, sources], sources = k, sources + 1
            fast_source = fast_source or _is_fast(core, n, first, links, fast, 1)
    if (fast_user and fast_source) or (users - 1) * (sources - 1) > _MOST_PRODUCTS:
        return paths
    longer, used = extended(paths, len(paths) + users * sources), len(paths)
    for user in ends[0, :users]:
        for source in ends[1, :sources]:
            before, after = int(paths[source, _LAST]), int(paths[user, _FIRST])
            if channels[before, CHANNEL] == channels[after, CHANNEL]:
                return paths  # a loop with one dead time h has no term at 2 h
            first, last = paths[source, _FIRST], paths[user, _LAST]
            total, k = paths[source, _TOTAL] + paths[user, _TOTAL], len(paths)
            term = min(paths[source, _TERM], paths[user, _TERM])
            while k < used and not (
                (longer[k, _FIRST], longer[k, _LAST]) == (first, last)
                and (longer[k, _TOTAL], longer[k, _TERM]) == (total, term)
            ):
                k += 1
            longer[k, _FIRST], longer[k, _LAST], used = first, last, max(used, k + 1)
            longer[k, _TOTAL], longer[k, _TERM] = total, term
            link = ratios[after] * core[n + v, n + before]
            longer[k, _GAIN] += paths[user, _GAIN] * link * paths[source, _GAIN]
            spend(used)
    links[v, _STAYS] = 0
    return longer[:used]


@inner
def _paths(
    core: Floats, channels: Floats, n: int, fast: Ints, pinned: bool
) -> tuple[Floats, Ints, Floats]:
    """The paths through delays, and for each signal its variable and its ratio to that.

    A variable is the part of a signal that comes straight from other delays. Multiples share one.
    """
    r = len(channels)
    paths, links, ratios = np.zeros((r, 5)), np.zeros((r, 2), np.int64), np.zeros(r)
    for k in range(r):
        paths[k, _FIRST], paths[k, _LAST], paths[k, _GAIN] = k, k, 1.0
        paths[k, _TOTAL], paths[k, _TERM] = channels[k, DELAY], channels[k, TERM] * pinned
        links[k, _READS] = -1
        spend(r)
        for other in range(k + 1):
            if other == k or links[other, _STAYS]:
                ratio = _ratio(core, n + k, n + other, n, n + r)
                if ratio != 0.0:
                    links[k, _READS], links[other, _STAYS], ratios[k] = other, 1, ratio
                    break
    progress = True
    while progress:
        progress = False
        for v in range(r):
            if links[v, _STAYS]:
                paths = _substituted(core, channels, n, paths, links, ratios, fast, v)
                progress |= not links[v, _STAYS]
    return paths, links, ratios


@inner
def _places(start: int, count: int, n: int, links: Ints) -> Ints:
    """The rows or columns of so many ports; for -1, of the states and the variables that stay."""
    r, count = len(links), n if start < 0 else count
    places = np.zeros(count + r, np.int64)
    for i in range(count):
        places[i] = i if start < 0 else n + r + start + i
    for v in range(r if start < 0 else 0):
        if links[v, _STAYS]:
            places[count], count = n + v, count + 1
    return places[:count]


@leaf
def _term_of(keys: Floats, used: int, delay: float, term: float) -> int:
    """The place of a term among the first `used` keys, or `used`, where it is then written."""
    for k in range(used):
        if keys[k, 1] == term and (term > 0 or abs(keys[k, 0] - delay) <= SAME_DELAY * delay):
            return k
    keys[used, 0], keys[used, 1] = delay, term
    return used


@kernel
def flatten(
    core: Floats, channels: Floats, fast: Ints, slots: Floats, part: Ints
) -> tuple[Floats, Floats, int]:
    """Give the terms and the delays of one sum, and 0, OVERFLOW or TOO_LARGE.

    `part` is its first output and their number, where -1 stands for the variables; the same for
    its inputs; and the terms that stay. fast[0] and fast[1] mark the states whose rows and
    columns are algebraic. A starts with the `slots`, rows of a delay and a TERM. The other terms
    follow by rising delay, those through a controller's delay last.
    """
    n, r = fast.shape[1], len(channels)
    paths, links, ratios = _paths(core, channels, n, fast, len(slots) > 0)
    rows, columns = _places(part[0], part[1], n, links), _places(part[2], part[3], n, links)
    fixed = len(slots) if part[4] == UNDELAYED else 0
    keys, terms = np.zeros((fixed + len(paths) + 1, 2)), np.zeros(len(paths), np.int64)
    for k in range(fixed):
        keys[k, 0], keys[k, 1] = slots[k, 0], slots[k, 1]
    undelayed, reads = _term_of(keys, fixed, 0.0, 0.0), np.zeros((r, len(columns)))
    used = max(fixed, undelayed + 1)
    for k in range(r):
        for j, column in enumerate(columns):
            own = ratios[k] * (links[k, _READS] == column - n)
            reads[k, j] = own if n <= column < n + r else core[n + k, column]
    for k in range(len(paths)):
        acts = sees = False
        for row in rows:
            acts |= core[row, n + int(paths[k, _LAST])] != 0.0
        for j in range(len(columns)):
            sees |= reads[int(paths[k, _FIRST]), j] != 0.0
        terms[k] = -1
        if acts and sees:
            terms[k] = _term_of(keys, used, paths[k, _TOTAL], paths[k, _TERM] if fixed else 0.0)
            used = max(used, terms[k] + 1)
    size, status = len(rows) * len(columns), 0
    if used * size > MOST_ENTRIES:
        rows, size, status = rows[:0], 0, TOO_LARGE
    values, order = np.zeros(used * (size + 1)), np.zeros(used, np.int64)
    for k in range(used):
        for other in range(used):
            later = (-keys[k, 1], keys[k, 0], k) > (-keys[other, 1], keys[other, 0], other)
            order[k] += other < k if min(k, other) < fixed else later
        values[used * size + order[k]] = keys[k, 0]
    for i, row in enumerate(rows):
        for j, column in enumerate(columns):
            plain = not (n <= row < n + r or n <= column < n + r)
            entry = core[row, column] if plain else 0.0 - (row == column < n + r)
            values[order[undelayed] * size + i * len(columns) + j] = entry
    for k in range(len(paths)):
        for i in range(len(rows) if terms[k] >= 0 else 0):
            gain = core[rows[i], n + int(paths[k, _LAST])] * paths[k, _GAIN]
            for j in range(len(columns) if gain != 0.0 else 0):
                at = order[terms[k]] * size + i * len(columns) + j
                change = gain * reads[int(paths[k, _FIRST]), j]
                total = values[at] + change
                values[at] = 0.0 if abs(total) < CANCELLED * abs(change) else total
        spend(size)
    count = 0
    for k in range(used):
        present = k < fixed or (k == 0 and part[4] == UNDELAYED and not fixed)
        for at in range(size):
            values[count * size + at] = entry = values[k * size + at]
            present |= entry != 0.0
            status |= OVERFLOW * (not abs(entry) < math.inf)
        values[used * size + count] = delay = values[used * size + k]
        status |= OVERFLOW * (delay == math.inf)
        count += present or status == TOO_LARGE
    if count == 0 and part[4] != NOTHING:
        values[used * size], count = 0.0, 1
    stack = frozen_part(values, 0, (count, len(rows), len(columns)))
    return stack, frozen_part(values, used * size, (count,)), status


@leaf
def _is_used(numbers: Floats, start: int, count: int, step: int) -> bool:
    for k in range(count):
        if numbers[start + k * step] != 0.0:
            return True
    return False


@kernel
def split_terms(numbers: Floats, layout: Ints, n: int, y: int, u: int) -> tuple[Floats, Floats]:
    """The core and the channels of the sums in `numbers`: each one's terms, then its delays.

    A delayed term gets a signal for each row or each column that is not zero, whichever are fewer.
    Equal delays are one channel. Of a PINNED sum, all but the first undelayed term keep their TERM.
    """
    core, channels, r = np.zeros((0, 0)), np.zeros((0, COLUMNS)), 0
    for filling in range(2):
        if filling:
            core, channels = np.zeros((n + r + y, n + r + u)), np.zeros((r, COLUMNS))
        at = signal = 0
        for part in range(len(layout)):
            count, height, width = layout[part, COUNT], layout[part, HEIGHT], layout[part, WIDTH]
            top = layout[part, TOP] + n + r if layout[part, TOP] >= 0 else 0
            left = layout[part, LEFT] + n + r if layout[part, LEFT] >= 0 else 0
            kind, delays, undelayed = layout[part, KIND], at + count * height * width, 0
            for k in range(count):
                start, delay, rows, columns = at + k * height * width, numbers[delays + k], 0, 0
                spend(height * width)
                undelayed += delay == 0.0
                if delay == 0.0 and (kind == PLAIN or (kind == PINNED and undelayed == 1)):
                    for i in range(height * filling):
                        for j in range(width):
                            core[top + i, left + j] += numbers[start + i * width + j]
                    continue
                for i in range(height):
                    rows += _is_used(numbers, start + i * width, width, 1)
                for j in range(width):
                    columns += _is_used(numbers, start + j, height, width)
                by_rows = rows < columns
                for line in range(height if by_rows else width):
                    first = start + (line * width if by_rows else line)
                    length, step = (width, 1) if by_rows else (height, width)
                    if not _is_used(numbers, first, length, step):
                        continue
                    for i in range(length * filling):
                        if by_rows:
                            core[n + signal, left + i] = numbers[first + i]
                            core[top + line, n + signal] = 1.0
                        else:
                            core[top + i, n + signal] = numbers[first + i * width]
                            core[n + signal, left + line] = 1.0
                    if filling:
                        same = 0
                        channels[signal, DELAY] = delay
                        while abs(channels[same, DELAY] - delay) > SAME_DELAY * delay:
                            same += 1
                        channels[signal, OPERATOR] = NEUTRAL if kind == DERIVATIVES else POINT
                        channels[signal, CHANNEL] = same
                        channels[signal, TERM] = k + 1 if kind == PINNED else 0
                    signal += 1
            at = delays + count
        r = signal
    whole, table = core.reshape(core.size), channels.reshape(channels.size)
    return frozen_part(whole, 0, core.shape), frozen_part(table, 0, channels.shape)
