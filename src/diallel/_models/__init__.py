"""Thin statsmodels classes, which delegate."""
