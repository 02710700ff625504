"""The methods that the paper compares itself with, and its own recipe exactly as printed."""
