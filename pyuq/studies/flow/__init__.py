"""The flow past a rectangle (Ayoul-Guilmard et al.)."""
