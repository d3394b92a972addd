"""What every layer shares. Takes raw arguments and files; gives checked values or clear errors."""
