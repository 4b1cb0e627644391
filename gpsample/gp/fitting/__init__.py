"""From responses to hyperparameters: likelihood, optimiser, choice of kernel, calibration."""
