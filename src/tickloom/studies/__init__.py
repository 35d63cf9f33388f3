"""What is each study's own. The runner in ``tasks`` does the rest, so nothing here knows Dask, MLflow or Prefect."""
