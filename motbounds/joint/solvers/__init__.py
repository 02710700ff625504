"""The methods for a leg that does not reduce to one asset and two dates."""
