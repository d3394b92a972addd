"""The public functions. Each checks its arguments, makes a task and hands it to the driver."""
