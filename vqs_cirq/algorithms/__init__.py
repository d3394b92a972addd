"""The classical algorithms: stepping in time, growth, minimising, compression and jumps."""
