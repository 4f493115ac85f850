"""numba's plumbing, with no science in it. Start at `compiled`."""
