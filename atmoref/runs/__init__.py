"""A whole run, from file names and settings to a lazy product. Start at `from_files`."""
