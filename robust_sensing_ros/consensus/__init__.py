"""Agreement over a network that loses messages and members."""
