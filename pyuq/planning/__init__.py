"""What methods plan with: tolerances, kinds of points, and forecasts of work."""
