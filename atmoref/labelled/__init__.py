"""The labelled layer: units, checks, broadcasting, chunks and metadata around the physics."""
