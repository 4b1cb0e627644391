"""What a study is, and the changes to its record that need no model. None imports torch."""
