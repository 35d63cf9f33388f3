"""The stages of a run. Each is a plain function; ``stages`` wraps them as Prefect tasks."""
