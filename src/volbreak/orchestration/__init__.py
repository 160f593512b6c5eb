"""What the flows run on: Prefect servers, deployments, threads or Dask, and signals."""
