"""The notations in which operators are written, each read into terms or plain operator text."""
