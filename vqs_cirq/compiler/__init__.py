"""Takes a `Problem` and a device. Gives a `Plan` of native circuits. Runs nothing."""
