"""The default solver: predict from the last step, and pivot to the exact answer if need be."""
