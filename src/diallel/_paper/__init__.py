"""The tables of a paper, and reports that hold them."""
