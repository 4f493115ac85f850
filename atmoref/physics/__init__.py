"""The science, on plain float64 arrays.

Units throughout: hPa, K, m, radians, Hz, and ppm for refractivity; humidity in percent.
"M&W" is Mangum & Wallace (2015), PASP 127, 74.
"""
