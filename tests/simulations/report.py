def print_table(table):
    """As Markdown, for the manual."""
    rows = [["", *table.columns], ["---"] * (table.shape[1] + 1), *table.itertuples()]
    print(*(f"| {' | '.join(map(str, row))} |" for row in rows), "", sep="\n")
