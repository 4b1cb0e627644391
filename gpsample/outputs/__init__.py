"""What a simulation returns: its declarations, and the responses that stand for it in a model."""
