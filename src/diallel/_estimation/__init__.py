"""Linear models on arrays. Nothing here knows about genetics, formulas or labels."""
