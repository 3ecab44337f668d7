"""The models of the underlying, each with its exact pricer."""
