"""Many systems at once: stability maps and batches."""
