"""The CF conventions for NetCDF, whatever a file holds: its times, missing data and levels."""
