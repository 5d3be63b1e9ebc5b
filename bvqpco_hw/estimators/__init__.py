"""What to measure, and how counts become values with standard errors."""
