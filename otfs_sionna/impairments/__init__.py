"""RF impairments of any time signal."""
