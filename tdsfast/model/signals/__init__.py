"""A user's functions of time as piecewise polynomials.

`fit` gives short series for inputs, histories and periodic gains. `kernel_fit` gives few long ones
for distributed delays, since there each piece is a state. `many_times` calls the functions.
"""
