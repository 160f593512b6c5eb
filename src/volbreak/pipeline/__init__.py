"""The steps of a run as plain functions, which the Prefect tasks wrap."""
