"""What a receiver knows of a channel beforehand, and the posterior that follows from each prior."""
