"""Tables, text, atomic writes and checkpoints."""
