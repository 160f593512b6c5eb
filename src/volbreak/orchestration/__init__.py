"""What the flows run on: Prefect servers, deployments, threads or Dask, and signals."""

from volbreak.utils.privacy import bypass_proxy_for_loopback, switch_off_telemetry

switch_off_telemetry()
bypass_proxy_for_loopback()
