"""Models with published multipliers."""

import functools

import numpy as np

import tdsfast as tds

OMEGA = 2 * np.pi * 922
TOOL = tds.tf([1 / 0.03993], [1, 0.022 * OMEGA, OMEGA**2])
PLANT = tds.tf([2], [5, 1], delay=3)


def mathieu(delta, epsilon, b, rate=1.0):
    def now(t):
        return [[0, 1], [-delta - epsilon * np.cos(rate * t), -0.1]]

    return tds.periodic_system([now, [[0, 0], [b, 0]]], [0, 2 * np.pi], period=2 * np.pi / rate)


def force(t, directions=1, immersion=1.0):
    """Down-milling with two teeth: the benchmark of Insperger and Stepan (2004)."""
    s, c = np.sin(np.pi * t), np.cos(np.pi * t)
    matrix = np.outer([6e8 * c + 2e8 * s, 2e8 * c - 6e8 * s], [s, c])
    return (c < 2 * immersion - 1) * matrix[:directions, :directions]


@functools.cache
def cut(directions, immersion):
    return tds.periodic_gain(lambda t: force(t, directions, immersion), 1)


def milling(rpm, depth, immersion=0.05, directions=1):
    T, gain = 30 / rpm, cut(directions, immersion)
    return tds.feedback(depth * TOOL * tds.replace(gain, period=T) * (1 - tds.delay(T)))


def integrator(k, h=1.0):
    """For a dead time up to the period 1, its multipliers solve z^2 + (k (1 - h) - 1) z + k h."""
    return tds.feedback(tds.tf([1], [1, 0], delay=h) * tds.sampled(k, 1))


def integrator_modulus(k, h=1.0):
    return abs(np.roots([1, k * (1 - h) - 1, k * h])).max()
