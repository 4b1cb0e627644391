"""What runs on a worker. Nothing here imports torch, so a worker starts at once."""
