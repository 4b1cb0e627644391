"""What a fit should pass over: repeated runs, wrong values, and inputs that do nothing."""
