"""One Cholesky state for any exact GP, which follows new samples by rank-one updates."""
