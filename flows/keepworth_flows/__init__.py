"""Prefect and Dask: a thin layer over Keepworth's stages."""

import os

# Prefect reports its use from the moment it is imported. Every module here passes through this one first.
os.environ.update(
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY="false",
    PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS="false",
)
