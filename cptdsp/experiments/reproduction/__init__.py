"""`reproduce`: the paper's table and figures."""
