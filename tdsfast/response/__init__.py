"""The frequency response and the strong H-infinity norm."""

from .frequency import sigma, transfer
from .norm import Peak, hinf_norm

__all__ = ["Peak", "hinf_norm", "sigma", "transfer"]
