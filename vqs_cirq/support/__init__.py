"""Every layer shares this. It takes raw arguments and files, and gives checked values or errors."""
