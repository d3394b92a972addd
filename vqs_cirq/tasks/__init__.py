"""Tasks, the driver that runs them, and the checkpoints that keep their work."""
