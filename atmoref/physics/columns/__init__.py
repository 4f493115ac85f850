"""The real air above a place, from weather models, soundings or a climatology.

`profiles.levels` defines a column. `model_levels`, `ascents` and `gpt3` make one, `ends` completes
it, and `anchoring` ties it to a station's sensors.
"""
