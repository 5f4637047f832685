"""NetCDF and other labelled arrays."""
