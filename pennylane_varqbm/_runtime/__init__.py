"""What every layer needs to run: argument checks, compiling, signals, memory, threads, progress."""
