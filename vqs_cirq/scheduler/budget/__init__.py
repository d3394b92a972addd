"""Takes budgets and the work that is left. Gives the shots that each measurement may spend."""
