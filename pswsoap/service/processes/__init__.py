"""Running one node as several processes: their roles, what they share, and their supervisor."""
