"""The machine and the process: cores, memory, launchers, signals, files and notebooks."""
