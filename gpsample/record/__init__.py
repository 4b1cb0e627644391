"""Runs, the file that holds them, and their keeping. Nothing here imports torch."""
