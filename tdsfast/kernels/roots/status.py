"""How a walk or a search ended."""

import enum


class Status(enum.IntEnum):
    DONE = 0
    ROOT_ON_PATH = 1  # f cannot be told from 0 on the path
    SPENT_OUT = 2  # the budget of evaluations is used up
    BETTER = 3  # the walk met a root on its right
    TOO_MANY = 4  # more roots than a region may hold
    UNSUITED = 5  # this form of f does not serve the system
    IMPRECISE = 6  # the roots are multiple or ill-conditioned, or do not match the count
    NEAR_CHAIN = 7  # the answer is near a C_D that has no closed form


DONE, ROOT_ON_PATH, SPENT_OUT, BETTER, TOO_MANY, UNSUITED, IMPRECISE, NEAR_CHAIN = Status
