"""From a formula and a DataFrame to labelled sparse blocks."""
