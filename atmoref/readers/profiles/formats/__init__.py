"""A module for each format of sounding. `soundings.SOUNDING_FORMATS` lists them.

Each has ``recognises(source)`` and ``read(source)``, which gives a list of `Ascent`.
"""
