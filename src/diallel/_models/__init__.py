"""The statsmodels classes, and the tables that they return."""
