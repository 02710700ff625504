"""Option chains and volatility sheets into quotes, read by what their columns mean."""
