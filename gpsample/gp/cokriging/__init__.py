"""Priors that know more than a response's own values: a coarser level's model, or gradients.

Each is conditioned on that knowledge first. The response's values then make an ordinary `Process`.
"""
