"""Time averages of oscillators, and multi-fidelity plans (Ayoul-Guilmard et al.)."""
