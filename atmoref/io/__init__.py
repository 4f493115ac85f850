"""Files: weather and antennas in, products out."""
