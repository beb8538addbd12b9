"""Sequential Monte Carlo: years of failures and repairs, in order of time."""
