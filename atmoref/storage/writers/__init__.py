"""A writer for each kind of file. `netcdf_writer` also lays out what the others store."""
