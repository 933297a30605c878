"""What the user reads: findings, their words, and how they are displayed."""
