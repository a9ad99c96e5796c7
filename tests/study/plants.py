"""Families of plants whose tunings and worst cases are known."""

import numpy as np

import tdsfast as tds

LAGS = [{"k": 2, "T": 5, "h": 3}, {"k": 2.4, "T": 4, "h": 3.5}, {"k": 1.5, "T": 7, "h": 2}]
LAGS_KI = 0.061075  # the largest ki of one PI with Ms <= 1.6

DRIVES = [{"J": 0.002, "h": 0.001}, {"J": 0.005, "h": 0.0015}, {"J": 0.01, "h": 0.002}]
DRIVE_START = {"kp": 0.15, "ki": 2, "w": 520, "a": 0.1, "b": 0.7}
DRIVE_KI = 33.29  # what SLSQP reaches with Ms <= 1.6

# The distillation column of Ogunnaike, Lemaire, Morari and Ray (1983), with first-order lags.
_GAINS = [[0.66, -0.61, -0.0049], [1.11, -2.36, -0.01], [-34.68, 46.2, 0.87]]
_LAGS = [[6.7, 8.64, 9.06], [3.25, 5, 7.09], [8.15, 10.9, 11.1]]
_DELAYS = [[2.6, 3.5, 1], [6.5, 3, 1.2], [9.2, 9.4, 1]]
_PIS = (1.51, 16.4), (-0.295, 18), (2.63, 6.61)
COLUMN = {
    f"{letter}{i}{j}": tuple(sorted((0.8 * table[i][j], 1.2 * table[i][j])))
    for letter, table in (("k", _GAINS), ("h", _DELAYS))
    for i, j in np.ndindex(3, 3)
}


def lag_sensitivity(kp, ki, k, T, h):
    return tds.feedback(1, tds.tf([k], [T, 1], delay=h) * tds.pid(kp, ki))


def drive_sensitivity(kp, ki, w, a, b, J, h):
    m, k, c = 0.002, 400, 0.03
    below = np.convolve([m * J, c * (m + J), k * (m + J), 0], [0.0004, 1])
    notch = tds.tf([1, 2 * a * w, w * w], [1, 2 * b * w, w * w])
    return tds.feedback(1, tds.tf([J, c, k], below, delay=h) * tds.pid(kp, ki) * notch)


def column(**p):
    plant = tds.tf(
        [[[p[f"k{i}{j}"]] for j in range(3)] for i in range(3)],
        [[[T, 1] for T in row] for row in _LAGS],
        delay=[[p[f"h{i}{j}"] for j in range(3)] for i in range(3)],
    )
    return tds.feedback(plant * tds.append(*[tds.pid(kp, kp / time) for kp, time in _PIS]))
