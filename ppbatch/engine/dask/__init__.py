"""All that knows of the dask scheduler and its workers."""
