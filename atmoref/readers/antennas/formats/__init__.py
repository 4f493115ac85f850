"""A module for each format of antenna file. `reading.ANTENNA_FORMATS` lists them.

Each has ``recognises(source)`` and ``read(source, origin)``.
"""
