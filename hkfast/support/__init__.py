"""What knows nothing of the model."""
