"""When two floating-point numbers count as the same."""

EPS = 2.0**-52
SAME_DELAY = 4 * EPS  # so that 0.1 + 0.2 and 0.3 are one delay
CANCELLED = 1e-12  # a sum this small against its own terms is zero, in any units
