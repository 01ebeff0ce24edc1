"""Channel models, the impaired path and its true effective channel."""
