"""Why a search has ended, as its result tells the user."""

CONVERGED, TARGET, ITERATIONS, TIME = "converged", "target", "max_iterations", "max_time"
RUNAWAY, INADMISSIBLE = "unbounded", "inadmissible"
BUDGETS = ITERATIONS, TIME
