"""Random problems for every verb, against dense references."""
