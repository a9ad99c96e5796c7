"""The transfer function, and bounds that find its peak gain."""
