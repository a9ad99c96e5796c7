"""The values of one delay for which a system is stable."""
