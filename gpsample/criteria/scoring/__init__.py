"""Scoring large sets of candidates by a criterion, and the search for the best of them."""
