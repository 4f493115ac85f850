"""Product files and archives. Start at `writing` or `opening`."""
