"""The steps from a table of cells to alternatives and criteria. `named_table` puts them together."""
