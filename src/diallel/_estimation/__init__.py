"""Estimators of variance components, on arrays. Nothing here knows about genetics, formulas or labels."""
