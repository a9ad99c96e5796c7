"""Responses in time."""

from .time_response import Response, simulate, step_response

__all__ = ["Response", "simulate", "step_response"]
