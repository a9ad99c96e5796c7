"""The root engine: sample det Delta, count its roots along paths, and find them."""
