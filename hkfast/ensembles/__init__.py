"""Many runs, over replicas and parameter values, on threads or on a Dask cluster."""
