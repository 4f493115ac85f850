"""The air above the antennas: which column serves each, and at which times. Start at `columns`."""
