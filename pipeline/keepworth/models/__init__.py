"""Models fitted on counts, and the backtest that chooses among them."""
