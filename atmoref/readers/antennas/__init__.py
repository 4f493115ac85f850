"""Antenna files. Start at `reading`, which has the table of formats."""
