"""The weather Dataset, and what is done to it before a trace. Start at `dataset`."""
