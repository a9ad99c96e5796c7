"""The line search and the quasi-Newton update of every descent."""
