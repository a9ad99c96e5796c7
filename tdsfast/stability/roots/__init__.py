"""The roots of one block in a region."""
