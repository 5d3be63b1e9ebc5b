"""The paper's error analysis."""
