"""Parents, crosses and the meaning of each term, apart from any formula syntax."""
