"""Save and load records, and read the systems in users' own files."""
