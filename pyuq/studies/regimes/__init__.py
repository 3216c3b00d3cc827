"""Where multilevel sampling pays (Hu, Jin, Li and Zhang)."""
