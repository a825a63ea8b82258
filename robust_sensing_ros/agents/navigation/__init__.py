"""Where one robot goes next: its tasks, its route, and the limits that keep it safe."""
