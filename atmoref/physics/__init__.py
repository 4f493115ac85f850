"""The science, on plain float64 arrays. Start at `solver`, the front door.

Units throughout: hPa, K, m, radians, Hz, and ppm for refractivity; humidity in percent.
"M&W" is Mangum & Wallace (2015), PASP 127, 74.
"""
