"""Step-size control: which trial steps are accepted, and how long the next one is."""
