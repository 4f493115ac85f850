"""The models of bending and delay: the ray trace, and the approximations to it.

Start at the tables in `bending` and `delay`. Every model is given a `scene`.
"""
