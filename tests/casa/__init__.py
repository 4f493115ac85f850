"""Tests that need CASA itself, which is large. ``make test-casa`` installs it and runs them."""
