"""Where roots cross the imaginary axis as one delay varies, and the intervals in between."""
