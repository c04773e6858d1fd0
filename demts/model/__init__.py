"""The detector error model: its value, readers, circuits, noise and symmetry."""
