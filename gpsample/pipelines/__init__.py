"""For training pipelines: choosing rows, and a scikit-learn regressor."""
