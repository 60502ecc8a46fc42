"""Prefect and Dask: a thin layer over the stages of `keepworth`."""
