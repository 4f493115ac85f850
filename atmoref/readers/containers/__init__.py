"""Formats that hold several kinds of input at once: weather, antennas and scans."""
