"""Which source each antenna observed when, and the delay that was applied. Start at `reading`."""
