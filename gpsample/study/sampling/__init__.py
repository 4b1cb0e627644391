"""How a study chooses its points: the design, the tracked model, the level and the device."""
