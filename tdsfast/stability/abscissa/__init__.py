"""The rightmost root or chain of one block."""
