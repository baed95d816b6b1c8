"""The public functions: one for each command. They join the science to files and to Dask."""
