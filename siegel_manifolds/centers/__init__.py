"""The centres of many sets at once."""
