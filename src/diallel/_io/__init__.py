"""From the files and layouts that people keep to a checked table in long form."""
