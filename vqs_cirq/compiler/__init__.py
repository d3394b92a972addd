"""Terms to a plan: prune, group, place, route and synthesise. Runs nothing."""
