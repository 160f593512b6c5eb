"""What the flows run on: Prefect servers, deployments, threads or Dask, and signals."""

from volbreak.privacy import switch_off_telemetry

switch_off_telemetry()
