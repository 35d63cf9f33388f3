"""The runner: the stages that every study goes through, on Dask and MLflow. ``flows`` makes Prefect tasks of them."""
