"""Dask schedulers and workers, on this machine or as jobs of a batch system."""
