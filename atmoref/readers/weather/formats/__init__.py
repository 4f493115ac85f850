"""A module for each format of weather file. `reading.WEATHER_FORMATS` lists them.

Each has ``recognises(source)`` and ``read(source, options)``, which gives a Dataset for each
station in the file, with the file's own units.
"""
