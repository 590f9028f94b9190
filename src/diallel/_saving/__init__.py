"""Models and fits as plain, versioned records."""
