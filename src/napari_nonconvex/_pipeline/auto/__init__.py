"""The choice of model and weight."""
