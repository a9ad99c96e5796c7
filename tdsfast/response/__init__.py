"""The frequency response and the strong H-infinity norm."""

from .frequency import sigma, transfer

__all__ = ["sigma", "transfer"]
