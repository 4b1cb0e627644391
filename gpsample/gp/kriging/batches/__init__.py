"""Many separate problems as one model."""
