"""Nonlinear models: their derivatives, their equilibria, and curves of those."""
