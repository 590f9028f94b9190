"""The named analyses. Each writes a formula and labels the result."""
