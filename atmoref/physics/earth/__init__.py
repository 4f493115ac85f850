"""The Earth's shape, gravity and rotation. Start at `geodesy`."""
