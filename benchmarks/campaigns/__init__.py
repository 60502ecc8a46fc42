"""Campaign selection against proved optima, against the paper's search, and at scale."""
