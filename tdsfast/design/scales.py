"""The plant's own units of time and gain, which make a design independent of the user's."""

import numpy as np

from ..kernels.arrays import Complexes, Floats
from ..model.distributed import longest_window
from ..model.evaluation import leading
from ..model.lowering import lower
from ..model.records import System, has_identity, nonzero_terms
from ..stability.fallbacks import find_rightmost

_PROBES = np.array([0.1j, 1.0j, 2.7j])  # in units of the rate
_CANCELLED = 1e-10


def _delays(plant: System, name: str) -> Floats:
    return np.asarray(getattr(plant, "h" + name)[nonzero_terms(getattr(plant, name))])


def time_scale(plant: System) -> tuple[float, float, float]:
    """Give the frequency at which feedback has to act, the unit of decay, and the abscissa."""
    terms, delays = plant.A[nonzero_terms(plant.A)], _delays(plant, "A")
    if not has_identity(plant) or len(plant.hH) or len(set(delays.tolist())) < len(delays):
        terms, delays = lower(plant)[1:3]
    through = sum(_delays(plant, name).max(initial=0.0) for name in ("Bu", "Cy"))
    longest = max(delays.max(initial=0.0), through, _delays(plant, "Dyu").max(initial=0.0))
    longest += longest_window(plant)
    undelayed = np.abs(np.linalg.eigvals(np.abs(terms).sum(axis=0))).max(initial=0.0)
    root = find_rightmost(plant).root
    size = abs(root) if np.isfinite(root) else 0.0
    rates = [rate for rate in (undelayed, 1 / longest if longest else 0.0) if rate > 0]
    if not longest and size > 1e-9 * undelayed:  # fast poles do not set the pace
        rates.append(10 * size)
    rate = float(max(size, min(rates, default=1.0)))
    return rate, float(min(rate, 1 / longest)) if longest else rate, root.real


def shortest_loop_delay(plant: System) -> float:
    """The least delay from u to y."""
    through = sum(_delays(plant, name).min(initial=np.inf) for name in ("Bu", "Cy"))
    least = min(through, _delays(plant, "Dyu").min(initial=np.inf))
    return float(least) if least < np.inf else 0.0


def _at(plant: System, name: str, s: Complexes) -> Complexes:
    return np.tensordot(np.exp(-np.outer(s, getattr(plant, "h" + name))), getattr(plant, name), 1)


def characteristic_matrices(sys: System, s: Complexes) -> Complexes:
    return np.asarray(leading(sys, s) + s[:, None, None] * _at(sys, "H", s) - _at(sys, "A", s))


def _gains(plant: System, s: Complexes, *channels: str) -> list[Floats]:
    """The mean modulus of each entry of these channels; 0 where it has cancelled."""
    inverse = np.linalg.inv(characteristic_matrices(plant, s))
    gains, moduli = [], abs(inverse)
    for name in channels:
        C, B, D = (_at(plant, part, s) for part in ("C" + name[0], "B" + name[1], "D" + name))
        gain = abs(C @ inverse @ B + D)
        gain[gain < _CANCELLED * (abs(C) @ moduli @ abs(B))] = 0.0
        gains.append(gain.mean(axis=0))
    return gains


def equilibrated(G: Floats) -> tuple[Floats, Floats]:
    """Give (rows, columns) that scale G to norm 1, with lines of like size; 0 for a zero line."""
    rows, columns = np.nonzero(G)
    incidence = np.hstack([np.eye(len(G))[rows], np.eye(G.shape[1])[columns]])
    logarithms = np.linalg.lstsq(incidence, -np.log(G[rows, columns]), rcond=None)[0]
    left, right = np.split(np.exp(logarithms), [len(G)])
    for _ in range(8):  # so that tiny entries have no say
        sums = G @ right
        left = np.divide(1, sums, out=np.zeros_like(sums), where=sums > 0)
        sums = left @ G
        right = np.divide(1, sums, out=np.zeros_like(sums), where=sums > 0)
    return left / (np.linalg.norm(left[:, None] * G * right, 2) or 1.0), right


def gain_scale(plant: System, rate: float, line: float, fixed: Floats, order: int) -> Floats:
    """Give the size at which each entry of K starts to matter, seen from Re s = line."""
    s = line + rate * _PROBES
    yu, yw, zu, zw = _gains(plant, s, "yu", "yw", "zu", "zw")
    y, u = equilibrated(yu) if yu.any() else (np.zeros(len(yu)), np.zeros(yu.shape[1]))
    # A signal outside the loop is measured by what it does between w and z.
    measured, acting = np.linalg.norm(yw, axis=1), np.linalg.norm(zu, axis=0)
    level = (y * measured).max() or 1.0
    y = np.where(y > 0, y, level / np.where(measured > 0, measured, level))
    level = (u * acting).max() or (np.linalg.norm(zw) or 1.0) / level
    u = np.where(u > 0, u, level / np.where(acting > 0, acting, level))
    # The unit of a controller state is free, unless a fixed entry ties it to y or u.
    common = np.sqrt(y.max() * rate / u.max())
    states = np.full(order, 1 / common)
    for k in range(order):
        driven, driving = abs(fixed[k, order:] / y).max(), abs(fixed[order:, k] / u).max()
        states[k] = driven / rate if driven else 1 / driving if driving else states[k]
    return np.outer(np.concatenate([rate * states, u]), np.concatenate([1 / states, y]))
