"""What a study returns, and the folder that keeps it."""
