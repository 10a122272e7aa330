"""Text files and workbooks as rows of cells. What the cells mean is for `_io` and `_tables` to say."""
